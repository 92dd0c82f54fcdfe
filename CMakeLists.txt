cmake_minimum_required(VERSION 3.25)
project(R2B2 VERSION 0.1.0 LANGUAGES C CXX
  DESCRIPTION "Test and harden image classifiers against black-box attacks")

option(R2B2_BUILD_TOOLS "Build the r2b2 command" ${PROJECT_IS_TOP_LEVEL})
option(R2B2_BUILD_TESTS "Build the tests, examples and benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(R2B2_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(cmake/dependencies.cmake)
include(cmake/targets.cmake)

add_subdirectory(data)
add_subdirectory(models)
add_subdirectory(r2b2)
add_subdirectory(attack)
add_subdirectory(defense)
add_subdirectory(tools)

if(R2B2_BUILD_TESTS)
  enable_testing()
  add_subdirectory(examples)
  add_subdirectory(tools/bench)
  add_subdirectory(tests)
endif()
