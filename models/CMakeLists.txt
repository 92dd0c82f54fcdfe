file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(models EXPORT R2B2Targets SOURCES ${sources} PUBLIC R2B2::data)

if(R2B2_WITH_TORCH)
  file(GLOB sources CONFIGURE_DEPENDS src/torch/*.cpp src/training/*.cpp)
  r2b2_library(torch EXPORT R2B2TorchTargets SOURCES ${sources}
    PUBLIC R2B2::models r2b2_external::torch PRIVATE r2b2_external::dnnl)
endif()
