file(GLOB sources CONFIGURE_DEPENDS src/*.cpp src/adapter/*.cpp src/protocol/*.cpp
  src/kit/*.cpp src/runtimes/callable/*.cpp src/graph/*.cpp src/runtimes/remote/*.cpp)
r2b2_library(models EXPORT R2B2Targets SOURCES ${sources} PUBLIC R2B2::data
  PRIVATE hwy::hwy HEADERS_OF nlohmann_json::nlohmann_json Boost::headers)
# These kernels must keep their sums in registers, or every model runs tens of times slower.
set_source_files_properties(src/graph/convolution.cpp src/graph/winograd.cpp
  src/graph/thin_convolution.cpp src/graph/depthwise.cpp PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS "-O3;-fno-sanitize=all")
set_source_files_properties(src/graph/shuffles.cpp src/graph/elementwise.cpp
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

if(R2B2_WITH_ONNX)
  file(GLOB sources CONFIGURE_DEPENDS src/runtimes/onnx/*.cpp)
  r2b2_library(onnx EXPORT R2B2OnnxTargets SOURCES ${sources} PUBLIC R2B2::models
    PRIVATE r2b2_external::onnxruntime)
  r2b2_find_protobuf(REQUIRED)
  r2b2_messages(r2b2_onnx src/runtimes/onnx/onnx.proto)
endif()

if(R2B2_WITH_TORCH)
  file(GLOB sources CONFIGURE_DEPENDS src/runtimes/torch/*.cpp src/training/*.cpp)
  r2b2_library(torch EXPORT R2B2TorchTargets SOURCES ${sources}
    PUBLIC R2B2::models r2b2_external::torch)
  r2b2_includes_libtorch(r2b2_torch)

  # Only the command trains kits.
  file(GLOB sources CONFIGURE_DEPENDS src/training/kit/*.cpp)
  r2b2_library(kit_training SOURCES ${sources} PUBLIC R2B2::torch)
  r2b2_includes_libtorch(r2b2_kit_training)
endif()
