// Evaluates a classifier against Square and against an attack of one's own.
// Usage: own_attack CLASSIFIER.pt

#include <iostream>
#include <r2b2/evaluate.hpp>
#include <r2b2/torchscript.hpp>

int main(int count, char** files) try {
  if (count != 2) {
    std::cerr << "usage: own_attack CLASSIFIER.pt\n";
    return 2;
  }
  r2b2::EvaluationOptions options{
      .attacks = {"square"}, .epsilons = {0.1}, .images = {.count = 10}};
  options.own_attacks["brighten"] = [](r2b2::Oracle& oracle, r2b2::Rng& /*rng*/) {
    const r2b2::AttackTask& task = oracle.task();
    oracle.query(task.project(r2b2::Image(task.original.shape, 1)));
  };
  const auto summary =
      r2b2::evaluate(r2b2::load_classifier(files[1]), r2b2::load_dataset("fashion-mnist"), options);
  for (const auto& cell : summary.cells) {
    std::cout << cell.attack << " against " << cell.defense << ": " << cell.fooled << " fooled\n";
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
