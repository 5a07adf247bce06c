"""`FellegiSunter`, the classical linker."""
