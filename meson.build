project(
  'linkcr', 'c', 'cython',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('linkcr/_core')

# Running Python in a clone leaves these behind.
caches = run_command(
  py, '-c', 'import glob, sys; print(*glob.glob("**/__pycache__", root_dir=sys.argv[1], recursive=True))',
  meson.current_source_dir() / 'linkcr',
  check: true,
).stdout().split()

install_subdir(
  'linkcr',
  install_dir: py.get_install_dir(),
  exclude_directories: caches,
  exclude_files: ['_core/meson.build'],
  install_tag: 'python-runtime',
)
