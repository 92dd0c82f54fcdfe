file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(method SOURCES ${sources} PUBLIC R2B2::models
  PRIVATE Eigen3::Eigen hwy::hwy Boost::headers r2b2_external::nlopt r2b2_external::openblas)
set_source_files_properties(src/gp/vector_math.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
