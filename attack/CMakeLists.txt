file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
r2b2_library(attack SOURCES ${sources} PUBLIC R2B2::method)
