# What the libraries link to. The installed package reads this file too.

# r2b2_find(name HEADER h LIBRARIES ... [SUFFIXES ...] [HINTS ...] [OPTIONAL]) makes the target
# r2b2_external::name, for packages whose CMake files are missing or ask for far more than is used.
function(r2b2_find name)
  cmake_parse_arguments(arg OPTIONAL HEADER "LIBRARIES;SUFFIXES;HINTS" ${ARGN})
  if(TARGET r2b2_external::${name})
    return()
  endif()
  set(required REQUIRED)
  if(arg_OPTIONAL)
    set(required "")
  endif()
  set(files "")
  foreach(library IN LISTS arg_LIBRARIES)
    find_library(R2B2_${library}_LIBRARY ${library} HINTS ${arg_HINTS} ${required})
    list(APPEND files ${R2B2_${library}_LIBRARY})
    cmake_path(GET R2B2_${library}_LIBRARY PARENT_PATH folder)
  endforeach()
  # The header beside the library comes first, since LibTorch carries other versions of some.
  find_path(R2B2_${name}_INCLUDE ${arg_HEADER} PATH_SUFFIXES ${arg_SUFFIXES}
    PATHS ${folder}/../include ${folder}/../../include NO_DEFAULT_PATH)
  find_path(R2B2_${name}_INCLUDE ${arg_HEADER} PATH_SUFFIXES ${arg_SUFFIXES} ${required})
  if(R2B2_${name}_INCLUDE AND NOT files MATCHES NOTFOUND)
    add_library(r2b2_external::${name} INTERFACE IMPORTED)
    target_include_directories(r2b2_external::${name} INTERFACE ${R2B2_${name}_INCLUDE})
    target_link_libraries(r2b2_external::${name} INTERFACE ${files})
  endif()
endfunction()

# r2b2_find_libtorch(REQUIRED|OPTIONAL [folder of its libraries]). LibTorch's own CMake file insists
# on a CUDA toolkit whenever the library was built with one.
function(r2b2_find_libtorch need)
  list(REMOVE_ITEM need REQUIRED)
  if(TARGET r2b2_external::torch)
    return()
  endif()
  # PyTorch's cmake_prefix_path is its share/cmake folder, so its libraries are in ../../lib.
  list(TRANSFORM CMAKE_PREFIX_PATH APPEND /../../lib OUTPUT_VARIABLE hints)
  r2b2_find(torch ${need} HEADER torch/script.h LIBRARIES torch torch_cpu c10 HINTS ${ARGN} ${hints})
  if(NOT TARGET r2b2_external::torch)
    return()
  endif()
  set(headers ${R2B2_torch_INCLUDE})
  if(NOT headers IN_LIST CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES)
    # LibTorch's copies of fmt and others would hide the system's, so only LibTorch's own header
    # folders go on the include path.
    set(headers ${CMAKE_CURRENT_BINARY_DIR}/libtorch-headers)
    file(MAKE_DIRECTORY ${headers})
    foreach(folder torch ATen c10 caffe2)
      file(CREATE_LINK ${R2B2_torch_INCLUDE}/${folder} ${headers}/${folder} SYMBOLIC)
    endforeach()
  endif()
  set_property(TARGET r2b2_external::torch PROPERTY INTERFACE_INCLUDE_DIRECTORIES
    ${headers} ${headers}/torch/csrc/api/include)
  # libtorch holds no symbol that is called, but loading it registers the GPU backends.
  target_link_options(r2b2_external::torch INTERFACE
    "LINKER:--push-state,--no-as-needed,${R2B2_torch_LIBRARY},--pop-state")
endfunction()

# Makes r2b2_external::onnxruntime, if one is installed.
function(r2b2_find_onnxruntime)
  r2b2_find(onnxruntime OPTIONAL HEADER onnxruntime_cxx_api.h LIBRARIES onnxruntime
    SUFFIXES onnxruntime onnxruntime/core/session HINTS ${ARGN})
endfunction()

# Newer releases of protobuf name their dependencies only in a package file, and Debian's has none.
macro(r2b2_find_protobuf)
  find_package(Protobuf CONFIG QUIET)
  if(NOT Protobuf_FOUND)
    find_package(Protobuf ${ARGN})
  endif()
endmacro()

find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(Iconv REQUIRED)
find_package(ICU REQUIRED COMPONENTS i18n)
find_package(ZLIB REQUIRED)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)
find_package(CURL REQUIRED)
find_package(LibArchive REQUIRED)
find_package(yaml-cpp REQUIRED)
find_package(hwy REQUIRED)
# Not opencv_imgcodecs, which on Debian brings GDAL and some 200 libraries with it.
r2b2_find(opencv HEADER opencv2/imgproc.hpp SUFFIXES opencv4 opencv5 LIBRARIES opencv_imgproc opencv_core)
r2b2_find(codecs HEADER png.h LIBRARIES jpeg png tiff webp)
r2b2_find(openblas HEADER openblas_config.h SUFFIXES openblas LIBRARIES openblas)
r2b2_find(nlopt HEADER nlopt.h LIBRARIES nlopt)
r2b2_find(utf8proc HEADER utf8proc.h LIBRARIES utf8proc)
r2b2_find(xxhash HEADER xxhash.h LIBRARIES xxhash)
