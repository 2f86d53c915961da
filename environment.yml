# The conda-forge route, with the official cyipopt. See docs/solvers.md.
name: perishopt
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - cyipopt
  - charset-normalizer>=3.5
  - cloudpickle>=3.0
  - filelock
  - jinja2
  - loky
  - matplotlib
  - numba
  - numpy>=2.0.1
  - openpyxl
  - orjson>=3.10.7
  - packaging
  - pandas>=2.2.2
  - psutil
  - pyomo>=6.9
  - rich>=14.3
  - scipy
  - typer>=0.18
  - xlsxwriter
  - pip:
      - casadi>=3.8  # conda-forge's is 3.7.
