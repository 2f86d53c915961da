# The conda-forge route, with the official cyipopt. See docs/install.md.
# A test keeps these floors in step with pyproject.toml.
name: perishopt
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - cyipopt
  - charset-normalizer>=3.5
  - cloudpickle>=3.0
  - filelock>=3.30
  - jinja2>=3.1
  - loky>=3.5
  - matplotlib>=3.9
  - numba>=0.60
  - numpy>=2.0.1
  - openpyxl>=3.1.3
  - orjson>=3.10.7
  - packaging>=23
  - pandas>=2.2.2
  - psutil>=5.9
  - pyomo>=6.9
  - rich>=14.3
  - scipy>=1.13
  - typer>=0.18
  - xlsxwriter>=3.2
  - pip:
      - casadi>=3.8  # conda-forge's is 3.7.
