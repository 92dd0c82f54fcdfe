file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(method EXPORT R2B2Targets SOURCES ${sources} PUBLIC R2B2::models
  PRIVATE hwy::hwy r2b2_external::nlopt r2b2_external::openblas
  HEADERS_OF Eigen3::Eigen Boost::headers)
set_source_files_properties(src/gp/vector_math.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
