# A project of its own that uses R2-B2: as installed, or with -DR2B2_GIT=URL from its repository.
cmake_minimum_required(VERSION 3.25)
project(Audit LANGUAGES CXX)

if(R2B2_GIT)
  include(FetchContent)
  FetchContent_Declare(R2B2 GIT_REPOSITORY ${R2B2_GIT} GIT_TAG origin/HEAD)
  FetchContent_MakeAvailable(R2B2)
else()
  find_package(R2B2 0.2 REQUIRED COMPONENTS evaluation torch)
endif()

add_executable(audit audit.cpp)
target_link_libraries(audit PRIVATE R2B2::evaluation R2B2::torch)
