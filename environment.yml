# All that R2-B2 is built and tested with, for any Linux and without root. tools/run.sh uses it by
# itself where the system is not Debian 12.
name: r2b2
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gxx_linux-64=14
  - sysroot_linux-64=2.28
  - cmake>=3.25,<4
  - ninja
  - pkg-config
  - curl
  - libtorch=2.8=cpu_generic*
  - onnxruntime-cpp=1.24.2=*cpu*
  - openblas
  - eigen=3.4
  - yaml-cpp
  - libopencv=4=headless*
  - libjpeg-turbo
  - libpng
  - libtiff
  - libwebp-base
  - cli11
  - fmt
  - nlohmann_json
  - nlopt
  - libhwy
  - xxhash
  - libboost-devel
  - zlib
  - openssl
  - libarchive
  - libutf8proc
  - icu
  - prometheus-cpp
  - libgrpc
  - libhiredis
  # For the tests.
  - gtest
  - gmock
  - rapidcheck
  - redis-server
  - python=3.11
  - pytorch=2.8=cpu_generic*
  - numpy<2
  - pillow
  - pyyaml
  - pip
