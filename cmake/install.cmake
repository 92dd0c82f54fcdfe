# The rules for `cmake --install` and `cpack`. Each library adds its own in targets.cmake.
include(CMakePackageConfigHelpers)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/R2B2)
install(EXPORT R2B2Targets NAMESPACE R2B2:: DESTINATION ${package_folder} COMPONENT dev)
if(R2B2_WITH_TORCH)
  install(EXPORT R2B2TorchTargets NAMESPACE R2B2:: DESTINATION ${package_folder} COMPONENT dev)
  cmake_path(GET R2B2_torch_LIBRARY PARENT_PATH libtorch_folder)
endif()
if(R2B2_WITH_ONNX)
  install(EXPORT R2B2OnnxTargets NAMESPACE R2B2:: DESTINATION ${package_folder} COMPONENT dev)
  cmake_path(GET R2B2_onnxruntime_LIBRARY PARENT_PATH onnxruntime_folder)
endif()
if(R2B2_OWN_ONNXRUNTIME)
  install(DIRECTORY ${R2B2_OWN_ONNXRUNTIME}/ DESTINATION lib/r2b2 COMPONENT command)
endif()
configure_package_config_file(cmake/R2B2Config.cmake.in R2B2Config.cmake
  INSTALL_DESTINATION ${package_folder})
write_basic_package_version_file(R2B2ConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/dependencies.cmake ${PROJECT_BINARY_DIR}/R2B2Config.cmake
  ${PROJECT_BINARY_DIR}/R2B2ConfigVersion.cmake DESTINATION ${package_folder} COMPONENT dev)
install(FILES LICENSE DESTINATION share/doc/libr2b2-dev RENAME copyright COMPONENT dev)

if(R2B2_BUILD_TOOLS)
  # Library folders outside the system's, such as a virtual environment's or conda's, go into the
  # installed programs' RPATH.
  set(folders ${libtorch_folder} ${onnxruntime_folder})
  list(REMOVE_ITEM folders ${CMAKE_CXX_IMPLICIT_LINK_DIRECTORIES} "")
  set(programs r2b2)
  if(R2B2_WITH_TORCH)
    list(APPEND programs libtorch_parts)
    install(TARGETS libtorch_parts DESTINATION lib/r2b2 COMPONENT command)
  endif()
  set_property(TARGET ${programs} PROPERTY INSTALL_RPATH $ORIGIN/../lib/r2b2 ${folders})
  set_property(TARGET ${programs} PROPERTY INSTALL_RPATH_USE_LINK_PATH ON)
  # The command looks for its files in ../share/r2b2 and ../lib/r2b2, so these places are fixed.
  install(TARGETS r2b2 DESTINATION bin COMPONENT command)
  install(DIRECTORY models/pretrained tools/experiments DESTINATION share/r2b2 COMPONENT command)
  install(FILES tools/scripts/completion.bash DESTINATION share/bash-completion/completions RENAME r2b2
    COMPONENT command)
  install(DIRECTORY docs examples DESTINATION share/doc/r2b2 COMPONENT command)
  install(FILES README.md CHANGELOG.md CONTRIBUTING.md DESTINATION share/doc/r2b2 COMPONENT command)
  install(FILES LICENSE DESTINATION share/doc/r2b2 RENAME copyright COMPONENT command)
endif()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The R2-B2 project")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEB_COMPONENT_INSTALL ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS ${R2B2_OWN_ONNXRUNTIME})
  set(CPACK_DEBIAN_COMMAND_PACKAGE_NAME r2b2)
  set(CPACK_DEBIAN_COMMAND_PACKAGE_SECTION science)
  set(CPACK_DEBIAN_COMMAND_PACKAGE_RECOMMENDS "dataset-fashion-mnist, ca-certificates")
  set(CPACK_DEBIAN_DEV_PACKAGE_NAME libr2b2-dev)
  set(CPACK_DEBIAN_DEV_PACKAGE_SECTION libdevel)
  string(JOIN ", " CPACK_DEBIAN_DEV_PACKAGE_DEPENDS
    libfmt-dev zlib1g-dev libssl-dev "libcurl4-openssl-dev | libcurl-dev" libarchive-dev
    libyaml-cpp-dev libhwy-dev libopencv-core-dev libopencv-imgproc-dev libjpeg-dev libpng-dev
    libtiff-dev libwebp-dev libopenblas-dev libnlopt-dev libutf8proc-dev libxxhash-dev
    libicu-dev libprotobuf-dev)
  set(CPACK_DEBIAN_DEV_PACKAGE_RECOMMENDS "libtorch-dev, r2b2")
  include(CPack)
endif()
