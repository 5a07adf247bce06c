project(
  'linkcr', 'c', 'cython',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('linkcr/_core')
install_subdir(
  'linkcr',
  install_dir: py.get_install_dir(),
  exclude_files: ['_core/meson.build'],
  install_tag: 'python-runtime',
)
