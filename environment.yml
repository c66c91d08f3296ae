# robssm with the current R, TMB and a compiler, without root. In this folder:
#   conda env create --file environment.yml && conda activate robssm
name: robssm
channels:
  - conda-forge
  - nodefaults
dependencies:
  # A template that this compiler builds needs this environment's libstdc++, which only its own Python loads.
  - python >=3.11
  - cxx-compiler
  - make
  - r-base >=4.5
  - r-rcppeigen
  - r-tmb
  - rpy2
  - pip
  - pip:
      - --editable .
