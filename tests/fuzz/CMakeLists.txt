# A project of its own, which tools/scripts/fuzz.sh builds with Clang from only the files that it needs.
cmake_minimum_required(VERSION 3.25)
project(R2B2Fuzz LANGUAGES C CXX)
cmake_path(SET root NORMALIZE ${PROJECT_SOURCE_DIR}/../..)

find_package(Eigen3 3.4 REQUIRED NO_MODULE)
include(${root}/cmake/dependencies.cmake)
r2b2_find(prometheus HEADER prometheus/registry.h LIBRARIES prometheus-cpp-core)
include(${root}/cmake/targets.cmake)
r2b2_find_protobuf(REQUIRED)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
file(GLOB headers ${root}/*/include ${root}/*/internal ${root}/*/src)
include_directories(${root}/tests ${headers})
add_compile_options(-O1 -gline-tables-only -ffunction-sections)
link_libraries(fmt::fmt Eigen3::Eigen)

# The defender's GP reads no input, and takes minutes to compile under the sanitizers.
file(GLOB sources CONFIGURE_DEPENDS ${root}/r2b2/src/gp/*.cpp)
add_library(gp STATIC ${sources})
target_link_libraries(gp hwy::hwy r2b2_external::nlopt r2b2_external::openblas)
set_source_files_properties(${root}/r2b2/src/gp/vector_math.cpp PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON)

set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
add_executable(fuzzer)
set_property(TARGET fuzzer PROPERTY UNITY_BUILD_MODE GROUP)
target_compile_options(fuzzer PRIVATE ${sanitizers} -D_GLIBCXX_ASSERTIONS -DR2B2_WITH_GRPC)
# Unused functions are dropped, and with them their need for the rest of the project.
target_link_options(fuzzer PRIVATE ${sanitizers} -fuse-ld=lld LINKER:--gc-sections)
target_link_libraries(fuzzer PRIVATE gp r2b2_external::opencv r2b2_external::codecs
  r2b2_external::utf8proc r2b2_external::xxhash ICU::i18n
  r2b2_external::prometheus ZLIB::ZLIB OpenSSL::Crypto CURL::libcurl LibArchive::LibArchive yaml-cpp)

r2b2_messages(fuzzer ${root}/tools/src/serve/grpc/inference.proto)
r2b2_messages(fuzzer ${root}/models/src/runtimes/onnx/onnx.proto)

# compile_as_one(group pattern...)
function(compile_as_one group)
  list(TRANSFORM ARGN PREPEND ${root}/)
  file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
  target_sources(fuzzer PRIVATE ${sources})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
endfunction()

compile_as_one(data data/src/*/*.cpp data/src/image/codecs/*.cpp)
compile_as_one(defender defense/src/defender/*.cpp defense/src/state/*.cpp defense/src/*.cpp
  models/src/autoencoder.cpp models/src/classifier.cpp models/src/perturbations.cpp)
compile_as_one(server tools/src/serve/http/routes.cpp tools/src/serve/http/bodies.cpp
  tools/src/serve/core/*.cpp tools/src/serve/grpc/methods.cpp tools/src/serve/gateway/sample.cpp
  tools/src/serve/gateway/mirrored_input.cpp)
compile_as_one(models models/src/protocol/*.cpp models/src/runtimes/remote/*.cpp
  models/src/adapter/*.cpp models/src/runtimes/onnx/onnx_file.cpp)
compile_as_one(kit models/src/kit/*.cpp models/src/graph/*.cpp)
# Highway includes each of these once for every instruction set.
file(GLOB kernels ${root}/models/src/graph/*convolution.cpp
  ${root}/models/src/graph/winograd.cpp ${root}/models/src/graph/shuffles.cpp
  ${root}/models/src/graph/elementwise.cpp ${root}/models/src/graph/depthwise.cpp
  ${root}/defense/src/defender/matching_kernels.cpp)
set_source_files_properties(${kernels} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
compile_as_one(targets tests/fuzz/fuzzer.cpp tests/fuzz/*target*.cpp)
