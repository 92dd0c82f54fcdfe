cmake_minimum_required(VERSION 3.25)
project(R2B2 VERSION 0.3.0 LANGUAGES C CXX
  DESCRIPTION "Test and harden image classifiers against black-box attacks")

include(CMakeDependentOption)
include(GNUInstallDirs)
option(R2B2_WITH_TORCH "Build R2B2::torch, which loads model files" ON)
cmake_dependent_option(R2B2_BUILD_TOOLS "Build the r2b2 command" ${PROJECT_IS_TOP_LEVEL}
  R2B2_WITH_TORCH OFF)
cmake_dependent_option(R2B2_BUILD_TESTS "Build the tests, examples and benchmarks"
  ${PROJECT_IS_TOP_LEVEL} R2B2_BUILD_TOOLS OFF)
option(R2B2_BUILD_PYTHON "Build the Python module" OFF)
option(R2B2_INSTALL "Make rules to install and to package" ${PROJECT_IS_TOP_LEVEL})
option(R2B2_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# These three have only headers, so that a user of the installed libraries doesn't need them.
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(nlohmann_json REQUIRED)
find_package(Boost 1.74 REQUIRED CONFIG)
include(cmake/dependencies.cmake)
if(R2B2_WITH_TORCH)
  r2b2_find_libtorch(REQUIRED)
endif()
include(cmake/targets.cmake)

add_subdirectory(data)
add_subdirectory(models)
add_subdirectory(r2b2)
add_subdirectory(attack)
add_subdirectory(defense)
add_subdirectory(tools)

if(R2B2_BUILD_PYTHON)
  add_subdirectory(tools/python)
endif()
if(R2B2_BUILD_TESTS)
  enable_testing()
  add_subdirectory(examples)
  add_subdirectory(tools/bench)
  add_subdirectory(tests)
endif()
if(R2B2_INSTALL)
  include(cmake/install.cmake)
endif()
