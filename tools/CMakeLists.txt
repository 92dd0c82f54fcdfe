# Reports carry Chart.js and their own style and script inside them.
r2b2_get_chart_js()
r2b2_embed(${CMAKE_CURRENT_BINARY_DIR}/assets.cpp report/assets.hpp
  chart_library ${R2B2_CHART_JS}
  report_script ${CMAKE_CURRENT_SOURCE_DIR}/src/report/report.js
  report_style ${CMAKE_CURRENT_SOURCE_DIR}/src/report/report.css)

file(GLOB sources CONFIGURE_DEPENDS
  src/inputs/*.cpp src/diagnose/*.cpp src/runs/*.cpp
  src/report/*.cpp src/play/*.cpp src/evaluate/*.cpp src/fit/*.cpp src/api/*.cpp)
r2b2_library(evaluation EXPORT R2B2Targets SOURCES ${sources} ${CMAKE_CURRENT_BINARY_DIR}/assets.cpp
  PUBLIC R2B2::attack R2B2::defense
  PRIVATE OpenSSL::Crypto Threads::Threads HEADERS_OF nlohmann_json::nlohmann_json)
target_compile_definitions(r2b2_evaluation PRIVATE R2B2_VERSION="${PROJECT_VERSION}")

if(R2B2_BUILD_TOOLS OR R2B2_BUILD_PYTHON)
  find_package(CLI11 REQUIRED)
  include(server.cmake)

  # The commands, for the program and for the Python package. Each defines cli/platform.hpp.
  file(GLOB sources CONFIGURE_DEPENDS src/cli/*.cpp src/reproduce/*.cpp)
  r2b2_library(commands SOURCES ${sources} PUBLIC R2B2::server
    PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json yaml-cpp)
endif()

if(R2B2_BUILD_TOOLS)
  add_executable(r2b2 src/program/main.cpp src/program/platform.cpp)
  r2b2_configure(r2b2)
  target_include_directories(r2b2 PRIVATE src)
  target_link_libraries(r2b2 PRIVATE R2B2::commands nlohmann_json::nlohmann_json)
  if(R2B2_WITH_ONNX)
    target_link_libraries(r2b2 PRIVATE R2B2::onnx)
    target_compile_definitions(r2b2 PRIVATE R2B2_WITH_ONNX)
  endif()
  if(R2B2_WITH_TORCH)
    file(GLOB sources CONFIGURE_DEPENDS src/train/*.cpp)
    add_library(libtorch_parts MODULE ${sources})
    r2b2_configure(libtorch_parts)
    target_include_directories(libtorch_parts PRIVATE src)
    target_link_libraries(libtorch_parts PRIVATE
      R2B2::kit_training R2B2::evaluation nlohmann_json::nlohmann_json)
    set_target_properties(libtorch_parts PROPERTIES
      PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/r2b2)
    # The plugin calls the program's own copy of whatever both have.
    set_property(TARGET r2b2 PROPERTY ENABLE_EXPORTS ON)
    add_dependencies(r2b2 libtorch_parts)
    target_link_libraries(r2b2 PRIVATE ${CMAKE_DL_LIBS})
    target_include_directories(r2b2 SYSTEM PRIVATE
      $<TARGET_PROPERTY:r2b2_external::torch,INTERFACE_INCLUDE_DIRECTORIES>)
    target_compile_definitions(r2b2 PRIVATE R2B2_WITH_TORCH)
  endif()

  # The command looks for its models in ../share/r2b2, beside its own folder.
  file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/r2b2)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/models/pretrained
    ${PROJECT_BINARY_DIR}/share/r2b2/pretrained SYMBOLIC)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/experiments
    ${PROJECT_BINARY_DIR}/share/r2b2/experiments SYMBOLIC)
endif()
