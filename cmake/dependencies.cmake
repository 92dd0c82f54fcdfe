find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(ZLIB REQUIRED)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)
find_package(CURL REQUIRED)
find_package(LibArchive REQUIRED)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(nlohmann_json REQUIRED)
find_package(yaml-cpp REQUIRED)
find_package(hwy REQUIRED)
find_package(Boost 1.74 REQUIRED CONFIG)

# An imported target from a header and libraries, for packages whose CMake files are missing or ask
# for far more than is used here.
function(r2b2_find target)
  cmake_parse_arguments(arg "" "HEADER" "LIBRARIES;SUFFIXES" ${ARGN})
  find_path(R2B2_${target}_INCLUDE ${arg_HEADER} PATH_SUFFIXES ${arg_SUFFIXES} REQUIRED)
  add_library(r2b2_external::${target} INTERFACE IMPORTED)
  target_include_directories(r2b2_external::${target} INTERFACE ${R2B2_${target}_INCLUDE})
  foreach(library IN LISTS arg_LIBRARIES)
    find_library(R2B2_${library}_LIBRARY ${library} REQUIRED)
    target_link_libraries(r2b2_external::${target} INTERFACE ${R2B2_${library}_LIBRARY})
  endforeach()
endfunction()

r2b2_find(opencv HEADER opencv2/imgcodecs.hpp SUFFIXES opencv4
  LIBRARIES opencv_core opencv_imgproc opencv_imgcodecs)
r2b2_find(openblas HEADER openblas_config.h SUFFIXES openblas LIBRARIES openblas)
r2b2_find(nlopt HEADER nlopt.h LIBRARIES nlopt)
r2b2_find(dnnl HEADER dnnl.hpp LIBRARIES dnnl)
r2b2_find(utf8proc HEADER utf8proc.h LIBRARIES utf8proc)
r2b2_find(xxhash HEADER xxhash.h LIBRARIES xxhash)

# LibTorch's own CMake file insists on a CUDA toolkit whenever the library was built with one.
r2b2_find(torch HEADER torch/script.h LIBRARIES torch torch_cpu c10)
target_include_directories(r2b2_external::torch INTERFACE
  ${R2B2_torch_INCLUDE}/torch/csrc/api/include)
# libtorch holds no symbol that is called, but loading it registers the GPU backends.
target_link_options(r2b2_external::torch INTERFACE
  "LINKER:--push-state,--no-as-needed,${R2B2_torch_LIBRARY},--pop-state")
