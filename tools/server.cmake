# R2B2::server: the core of `r2b2 serve`, and its transports.
option(R2B2_WITH_GRPC "Let `r2b2 serve` speak gRPC" ON)

r2b2_find(prometheus HEADER prometheus/registry.h LIBRARIES prometheus-cpp-core)
find_package(OpenSSL REQUIRED COMPONENTS SSL)

file(GLOB sources CONFIGURE_DEPENDS
  src/serve/*.cpp src/serve/core/*.cpp src/serve/gateway/*.cpp src/serve/http/*.cpp)
r2b2_library(server SOURCES ${sources} PUBLIC R2B2::evaluation $<TARGET_NAME_IF_EXISTS:R2B2::redis>
  PRIVATE Boost::headers nlohmann_json::nlohmann_json r2b2_external::prometheus OpenSSL::SSL
  Threads::Threads)

# Included into a unity file, their private types draw GCC's warning that is meant for headers.
set_source_files_properties(src/serve/http/http_server.cpp src/serve/grpc/grpc_server.cpp
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

if(R2B2_WITH_GRPC)
  r2b2_find_protobuf(REQUIRED)
  find_package(gRPC CONFIG REQUIRED)
  r2b2_messages(r2b2_server src/serve/grpc/inference.proto)
  file(GLOB sources CONFIGURE_DEPENDS src/serve/grpc/*.cpp)
  target_sources(r2b2_server PRIVATE ${sources})
  target_link_libraries(r2b2_server PRIVATE gRPC::grpc++)
  target_compile_definitions(r2b2_server PUBLIC R2B2_WITH_GRPC)
endif()
