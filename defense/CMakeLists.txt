file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(defense EXPORT R2B2Targets SOURCES ${sources} PUBLIC R2B2::method
  PRIVATE r2b2_external::opencv r2b2_external::xxhash HEADERS_OF nlohmann_json::nlohmann_json)
