find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Seconds after which a test counts as hung. Under a sanitizer the GP is some ten times slower.
set(timeout 1200)
if(CMAKE_CXX_FLAGS_RELEASE MATCHES -fsanitize)
  set(timeout 7200)
endif()

# r2b2_tests(folder LINK ... [SRC_OF ...]) makes the program FOLDER_tests from tests/FOLDER, and
# labels its tests with the folder. It sees the src/ of that folder, or of those in SRC_OF.
function(r2b2_tests folder)
  cmake_parse_arguments(arg "" "" "LINK;SRC_OF" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*_test.cpp ${folder}/*target*.cpp)
  set(target ${folder}_tests)
  add_executable(${target} ${sources})
  r2b2_configure(${target})
  r2b2_includes_libtorch(${target})
  if(NOT arg_SRC_OF)
    set(arg_SRC_OF ${folder})
  endif()
  list(TRANSFORM arg_SRC_OF REPLACE ".+" "${PROJECT_SOURCE_DIR}/\\0/src")
  target_include_directories(${target} PRIVATE . ${arg_SRC_OF})
  target_compile_options(${target} PRIVATE -O1)  # Test code builds in half the time.
  target_compile_definitions(${target} PRIVATE
    R2B2_PRETRAINED="${PROJECT_SOURCE_DIR}/models/pretrained"
    R2B2_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
  target_link_libraries(${target} PRIVATE ${arg_LINK} GTest::gmock_main rapidcheck)
  gtest_discover_tests(${target} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 PROPERTIES
    ENVIRONMENT "OMP_NUM_THREADS=1" TIMEOUT ${timeout} LABELS ${folder})
endfunction()

r2b2_tests(data LINK R2B2::models LibArchive::LibArchive)
r2b2_tests(models LINK R2B2::torch R2B2::onnx r2b2_external::onnxruntime)
r2b2_tests(r2b2 LINK R2B2::method Eigen3::Eigen)
r2b2_tests(attack LINK R2B2::attack R2B2::torch)
r2b2_tests(defense LINK R2B2::defense R2B2::attack R2B2::torch)
r2b2_tests(tools LINK R2B2::server R2B2::torch nlohmann_json::nlohmann_json)
r2b2_tests(fuzz LINK R2B2::server R2B2::onnx nlohmann_json::nlohmann_json r2b2_external::xxhash
  SRC_OF data models defense tools)

add_executable(eigen_caller install/eigen_caller.cpp)
target_compile_options(eigen_caller PRIVATE -march=native -O1 -fno-inline)
target_link_libraries(eigen_caller PRIVATE R2B2::method Eigen3::Eigen)
add_test(NAME install.eigen_caller COMMAND eigen_caller)

add_executable(evaluate_in_cpp e2e/evaluate_in_cpp.cpp)
r2b2_configure(evaluate_in_cpp)
target_link_libraries(evaluate_in_cpp PRIVATE R2B2::evaluation R2B2::torch)

add_custom_target(commands_under_test)
add_dependencies(commands_under_test r2b2 r2b2_bench r2b2_catalog evaluate_in_cpp)
if(R2B2_BUILD_PYTHON)
  add_dependencies(commands_under_test _core)
endif()

# These drive the command as a user does, beside PyTorch and tritonclient.
set(R2B2_TEST_PYTHON ${PROJECT_SOURCE_DIR}/build/venv/bin/python CACHE FILEPATH
  "A Python with tests/requirements.txt and PyTorch; tools/test.sh makes it")
file(GLOB scripts CONFIGURE_DEPENDS e2e/test_*.py)
foreach(script IN LISTS scripts)
  cmake_path(GET script STEM name)
  file(STRINGS ${script} imports_package REGEX "^import r2b2|^[a-z]+ = pytest.importorskip..r2b2")
  if(imports_package AND NOT R2B2_BUILD_PYTHON)
    continue()
  endif()
  set(environment R2B2=$<TARGET_FILE:r2b2> OMP_NUM_THREADS=1)
  if(NOT CMAKE_CXX_FLAGS_RELEASE MATCHES -fsanitize=address)
    list(APPEND environment PYTHONPATH=${PROJECT_BINARY_DIR}/python)
  elseif(imports_package)
    # The sanitizer must load before the interpreter, which frees little at its exit.
    list(APPEND environment PYTHONPATH=${PROJECT_BINARY_DIR}/python
      LD_PRELOAD=libasan.so.8:libstdc++.so.6 LSAN_OPTIONS=detect_leaks=0)
  endif()
  add_test(NAME command.${name}
    COMMAND ${R2B2_TEST_PYTHON} -m pytest -q -rs -p no:cacheprovider ${script})
  set_tests_properties(command.${name} PROPERTIES
    ENVIRONMENT "${environment}" LABELS e2e COST 100 TIMEOUT ${timeout})
endforeach()
# These take the newest PyTorch and its exporters, in an environment of their own.
file(GLOB scripts CONFIGURE_DEPENDS e2e/current/test_*.py)
if(R2B2_BUILD_PYTHON AND NOT CMAKE_CXX_FLAGS_RELEASE MATCHES -fsanitize)
  set(environment PYTHONPATH=${PROJECT_BINARY_DIR}/python)
else()
  list(FILTER scripts INCLUDE REGEX "onnx|hub_folders")  # The others need the Python package.
  set(environment "")
endif()
foreach(script IN LISTS scripts)
  cmake_path(GET script STEM name)
  add_test(NAME current.${name} COMMAND ${PROJECT_SOURCE_DIR}/build/current-venv/bin/python
    -m pytest -q -rs -p no:cacheprovider ${script})
  set_tests_properties(current.${name} PROPERTIES LABELS current COST 150 TIMEOUT ${timeout}
    ENVIRONMENT "R2B2=$<TARGET_FILE:r2b2>;OMP_NUM_THREADS=1;${environment}")
endforeach()
set_tests_properties(command.test_games command.test_runs PROPERTIES COST 200)  # The longest first.
