find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Seconds after which a test counts as hung. Under a sanitizer the GP is some ten times slower.
set(timeout 1200)
if(CMAKE_CXX_FLAGS_RELEASE MATCHES -fsanitize)
  set(timeout 7200)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *_test.cpp fuzz/*target*.cpp)
add_executable(r2b2_tests ${sources})
r2b2_configure(r2b2_tests)
r2b2_includes_libtorch(r2b2_tests)
target_compile_options(r2b2_tests PRIVATE -O1)  # Test code builds in half the time.
target_compile_definitions(r2b2_tests PRIVATE
  R2B2_PRETRAINED="${PROJECT_SOURCE_DIR}/models/pretrained"
  R2B2_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
target_link_libraries(r2b2_tests PRIVATE R2B2::server R2B2::torch Eigen3::Eigen
  nlohmann_json::nlohmann_json GTest::gmock_main rapidcheck LibArchive::LibArchive
  r2b2_external::xxhash)
gtest_discover_tests(r2b2_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 PROPERTIES
  ENVIRONMENT "OMP_NUM_THREADS=1" TIMEOUT ${timeout})

add_executable(eigen_caller install/eigen_caller.cpp)
target_compile_options(eigen_caller PRIVATE -march=native -O1 -fno-inline)
target_link_libraries(eigen_caller PRIVATE R2B2::method Eigen3::Eigen)
add_test(NAME install.eigen_caller COMMAND eigen_caller)

# These drive the command as a user does, beside PyTorch and tritonclient.
set(R2B2_TEST_PYTHON ${PROJECT_SOURCE_DIR}/build/venv/bin/python CACHE FILEPATH
  "A Python with tests/requirements.txt and PyTorch; tools/test.sh makes it")
file(GLOB scripts CONFIGURE_DEPENDS tools/test_*.py)
if(NOT R2B2_BUILD_PYTHON)
  list(FILTER scripts EXCLUDE REGEX test_python.py$)
endif()
foreach(script IN LISTS scripts)
  cmake_path(GET script STEM name)
  set(environment R2B2=$<TARGET_FILE:r2b2> OMP_NUM_THREADS=1)
  if(NOT CMAKE_CXX_FLAGS_RELEASE MATCHES -fsanitize=address)
    list(APPEND environment PYTHONPATH=${PROJECT_BINARY_DIR}/python)
  elseif(name STREQUAL test_python)
    # The sanitizer must load before the interpreter, which frees little at its exit.
    list(APPEND environment PYTHONPATH=${PROJECT_BINARY_DIR}/python
      LD_PRELOAD=libasan.so.8:libstdc++.so.6 LSAN_OPTIONS=detect_leaks=0)
  endif()
  add_test(NAME command.${name}
    COMMAND ${R2B2_TEST_PYTHON} -m pytest -q -rs -p no:cacheprovider ${script})
  set_tests_properties(command.${name} PROPERTIES
    ENVIRONMENT "${environment}" COST 100 TIMEOUT ${timeout})
endforeach()
set_tests_properties(command.test_games command.test_runs PROPERTIES COST 200)  # The longest first.
