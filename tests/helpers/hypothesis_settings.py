from hypothesis import HealthCheck, Phase, settings

# The same examples in every run. A failing one is small already, and shrinking it can take minutes.
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
