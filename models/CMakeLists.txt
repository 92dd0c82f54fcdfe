file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(models SOURCES ${sources} PUBLIC R2B2::data
  PRIVATE nlohmann_json::nlohmann_json CURL::libcurl)

file(GLOB sources CONFIGURE_DEPENDS src/torch/*.cpp src/training/*.cpp)
r2b2_library(torch SOURCES ${sources} PUBLIC R2B2::models r2b2_external::torch
  PRIVATE r2b2_external::dnnl nlohmann_json::nlohmann_json)
