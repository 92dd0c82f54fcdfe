// Usage: r2b2_bench WORK < problem.json

#include <iostream>

#include "models/runtimes/torch/torch_runtime.hpp"
#include "r2b2/gp/vector_math.hpp"
#include "works.hpp"

int main(int count, char** words) try {
  using namespace r2b2;
  Works works = {{"table-game", time_table_game},
                 {"move", time_move},
                 {"fit", time_fit},
                 {"passes", time_passes},
                 {"decoding", time_decoding},
                 {"attack", time_attack},
                 {"gradient", time_gradient},
                 {"large-attack", time_large_attack}};
  works.merge(defender_works());
  if (count != 2 || !works.contains(words[1])) {
    std::cerr << "This is a part of tools/bench/speed.sh. Run that.\n";
    return 2;
  }
  set_torch_threads(1);
  set_blas_threads(1);
  std::cout << works.at(words[1])(Json::parse(std::cin)) << "\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
