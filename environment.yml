# parakin's dependencies from conda-forge, with MPICH and FFTW; no compiler is needed. In a clone:
#     conda env create -f environment.yml && conda activate parakin
#     pip install --no-deps .
# The ranges are those of pyproject.toml. tests/conda creates this environment and runs parakin in it.
name: parakin
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - setuptools>=77.0.3
  - mpich>=4.3.1,<6
  - h5py>=3.12.1,<4
  - matplotlib-base>=3.8.4,<4
  - mpi4py>=4.1,<5
  - mpi4py-fft>=2.0.6,<2.1
  - numba>=0.62,<1
  - numpy>=2,<3
  - pillow>=10.1
  - pint>=0.24.4,<1
  - psutil>=5.9
  - pydantic>=2.10.4,<3
  - scipy>=1.13,<2
  - tomli-w>=1,<2
  - tqdm>=4.66,<5
  - zstandard>=0.22,<1
