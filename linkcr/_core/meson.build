cc = meson.get_compiler('c')
fs = import('fs')

numpy_root = run_command(py, '-c', 'import numpy; print(numpy.__path__[0])', check: true).stdout().strip()
numpy_dep = declare_dependency(
  compile_args: ['-I' + numpy_root / '_core/include', '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION'],
  dependencies: [
    cc.find_library('npyrandom', dirs: numpy_root / 'random/lib'),
    cc.find_library('npymath', dirs: numpy_root / '_core/lib'),
    cc.find_library('m', required: false),
  ],
)

rapidfuzz_dep = declare_dependency(
  compile_args: '-I' + run_command(py, '-c', 'import rapidfuzz; print(rapidfuzz.get_include())', check: true).stdout().strip(),
)

checks = get_option('boundscheck') ? 'True' : 'False'
directives = [
  'language_level=3', 'wraparound=False', 'cdivision=True',
  'boundscheck=' + checks, 'initializedcheck=' + checks,
]

# Cython's memoryview code is longer than any kernel, so it is compiled once and they all import it.
cyutility = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', cyutility, subdir: 'linkcr/_core', install: true)

# Every .pyx file in this folder is a kernel.
kernels = run_command(
  py, '-c', 'import glob, sys; print(*sorted(glob.glob("*.pyx", root_dir=sys.argv[1])))', meson.current_source_dir(),
  check: true,
).stdout().split()

foreach kernel : kernels
  py.extension_module(
    fs.stem(kernel),
    kernel,
    cython_args: ['-X', ','.join(directives), '-I', meson.project_source_root(), '--shared=linkcr._core._cyutility'],
    dependencies: [numpy_dep, rapidfuzz_dep],
    subdir: 'linkcr/_core',
    install: true,
  )
endforeach
