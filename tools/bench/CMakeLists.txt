find_package(benchmark REQUIRED)
add_executable(r2b2_bench method_bench.cpp)
r2b2_configure(r2b2_bench)
target_link_libraries(r2b2_bench PRIVATE R2B2::method benchmark::benchmark_main)
