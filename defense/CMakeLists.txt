option(R2B2_WITH_REDIS "Let replicas of `r2b2 serve` share tracks through Redis" ON)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
list(FILTER sources EXCLUDE REGEX /src/state/redis/)
r2b2_library(defense EXPORT R2B2Targets SOURCES ${sources} PUBLIC R2B2::method
  PRIVATE hwy::hwy r2b2_external::opencv r2b2_external::xxhash CURL::libcurl
  HEADERS_OF nlohmann_json::nlohmann_json Boost::headers)
set_source_files_properties(src/defender/matching_kernels.cpp PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON)

# Only the command shares tracks.
if(R2B2_WITH_REDIS AND (R2B2_BUILD_TOOLS OR R2B2_BUILD_PYTHON))
  r2b2_find(hiredis HEADER hiredis/hiredis.h LIBRARIES hiredis)
  find_package(OpenSSL 3 REQUIRED COMPONENTS SSL)
  r2b2_embed(${CMAKE_CURRENT_BINARY_DIR}/tracks_script.cpp state/redis/redis_client.hpp
    tracks_script ${CMAKE_CURRENT_SOURCE_DIR}/src/state/redis/tracks.lua)
  file(GLOB sources CONFIGURE_DEPENDS src/state/redis/*.cpp)
  r2b2_library(redis SOURCES ${sources} ${CMAKE_CURRENT_BINARY_DIR}/tracks_script.cpp
    PUBLIC R2B2::defense PRIVATE r2b2_external::hiredis OpenSSL::SSL Threads::Threads)
  target_compile_definitions(r2b2_redis INTERFACE R2B2_WITH_REDIS)
endif()
