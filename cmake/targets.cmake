# The compiler settings of everything that this project builds.
function(r2b2_configure target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow
    -Wno-missing-field-initializers $<$<BOOL:${R2B2_WARNINGS_AS_ERRORS}>:-Werror>)
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    target_compile_options(${target} PRIVATE -Wno-restrict)  # Misfires inside std::string.
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 14)
    # At -O2, GCC before 14 mistakes some loops over two arrays for null accesses, and drops them.
    target_compile_options(${target} PRIVATE $<$<NOT:$<CONFIG:Release>>:-fno-delete-null-pointer-checks>)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 14)
    target_compile_options(${target} PRIVATE -Wno-array-bounds)  # Misfires inside std::vector.
  endif()
  # Eigen's inline functions allocate differently under different vector flags. A namespace of its
  # own keeps the linker from mixing ours with a caller's.
  target_compile_definitions(${target} PRIVATE Eigen=r2b2_eigen EIGEN_USE_BLAS)
  target_link_libraries(${target} PRIVATE fmt::fmt)
  if(fmt_VERSION VERSION_GREATER_EQUAL 11)  # fmt 11 moved format and join to other headers.
    target_compile_options(${target} PRIVATE "SHELL:-include fmt/format.h" "SHELL:-include fmt/ranges.h")
  endif()
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_EXTENSIONS OFF
    R2B2_INTERNAL ON)
endfunction()

# LibTorch hides the type information that UBSan's check of virtual calls would link to.
function(r2b2_includes_libtorch target)
  if("${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_RELEASE}" MATCHES "-fsanitize=[^ ]*undefined")
    target_compile_options(${target} PRIVATE -fno-sanitize=vptr)
  endif()
endfunction()

# r2b2_library(name SOURCES ... PUBLIC ... PRIVATE ... HEADERS_OF ... [EXPORT set]) makes the target
# R2B2::name. HEADERS_OF names dependencies that only its own build needs.
#
# A folder's headers are of three kinds. include/ is installed. internal/ reaches the project's
# other folders, through the libraries that they link. src/ reaches its own folder alone.
function(r2b2_library name)
  cmake_parse_arguments(arg "" EXPORT "SOURCES;PUBLIC;PRIVATE;HEADERS_OF" ${ARGN})
  add_library(r2b2_${name} STATIC ${arg_SOURCES})
  add_library(R2B2::${name} ALIAS r2b2_${name})
  r2b2_configure(r2b2_${name})
  target_include_directories(r2b2_${name} PUBLIC
    $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
  target_include_directories(r2b2_${name} PRIVATE src)
  # Only targets that r2b2_configure has marked see internal/, and not a project that embeds this one.
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/internal)
    set(is_ours $<BOOL:$<TARGET_PROPERTY:R2B2_INTERNAL>>)
    target_include_directories(r2b2_${name} PUBLIC
      $<BUILD_INTERFACE:$<${is_ours}:${CMAKE_CURRENT_SOURCE_DIR}/internal>>)
  endif()
  list(TRANSFORM arg_HEADERS_OF REPLACE ".+" "$<BUILD_INTERFACE:\\0>")
  target_link_libraries(r2b2_${name} PUBLIC ${arg_PUBLIC} PRIVATE ${arg_PRIVATE} ${arg_HEADERS_OF})
  set_property(TARGET r2b2_${name} PROPERTY EXPORT_NAME ${name})
  if(NOT R2B2_INSTALL)
    set_property(TARGET r2b2_${name} PROPERTY EXCLUDE_FROM_ALL ON)  # Built where it is linked.
  elseif(arg_EXPORT)
    install(TARGETS r2b2_${name} EXPORT ${arg_EXPORT} COMPONENT dev
      INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
    install(DIRECTORY include/ TYPE INCLUDE COMPONENT dev)
  endif()
endfunction()

# r2b2_embed(output header name file ...) writes a source file in which `std::string_view name()`
# returns each file's text.
function(r2b2_embed output header)
  set(source "#include \"${header}\"\n")
  while(ARGN)
    list(POP_FRONT ARGN name path)
    file(READ ${path} text)
    string(APPEND source
      "std::string_view r2b2::${name}() { return R\"r2b2_embed(${text})r2b2_embed\"; }\n")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${path})
  endwhile()
  file(WRITE ${output}.new "${source}")
  file(COPY_FILE ${output}.new ${output} ONLY_IF_DIFFERENT)
  set_source_files_properties(${output} PROPERTIES
    COMPILE_OPTIONS -Wno-overlength-strings SKIP_UNITY_BUILD_INCLUSION ON)
endfunction()

# r2b2_messages(target file.proto) adds the file's messages to a library. Find protobuf first.
function(r2b2_messages target proto)
  cmake_path(ABSOLUTE_PATH proto)
  cmake_path(GET proto PARENT_PATH from)
  cmake_path(GET proto STEM name)
  set(to ${CMAKE_CURRENT_BINARY_DIR}/generated)
  # Now and not at build time, so that clang-tidy finds the header in a folder that was never built.
  file(MAKE_DIRECTORY ${to}/new)
  get_target_property(protoc protobuf::protoc LOCATION)
  execute_process(COMMAND ${protoc} --proto_path=${from} --cpp_out=${to}/new ${name}.proto
    COMMAND_ERROR_IS_FATAL ANY)
  foreach(file ${name}.pb.h ${name}.pb.cc)
    file(COPY_FILE ${to}/new/${file} ${to}/${file} ONLY_IF_DIFFERENT)
  endforeach()
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${proto} ${protoc})

  add_library(${name}_messages OBJECT EXCLUDE_FROM_ALL ${to}/${name}.pb.cc)
  target_compile_features(${name}_messages PRIVATE cxx_std_20)
  set_target_properties(${name}_messages PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD OFF
    EXPORT_COMPILE_COMMANDS OFF)
  # The full protobuf library, which gRPC and Debian's LibTorch load too. Loading the lite library
  # beside it would define every symbol twice.
  target_link_libraries(${name}_messages PRIVATE protobuf::libprotobuf)
  target_link_libraries(${target} PUBLIC $<BUILD_INTERFACE:protobuf::libprotobuf>
    PRIVATE protobuf::libprotobuf)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:${name}_messages>)
  target_include_directories(${target} SYSTEM PUBLIC $<BUILD_INTERFACE:${to}>)
endfunction()
