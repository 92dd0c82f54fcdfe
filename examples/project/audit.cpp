// Attacks a Fashion-MNIST classifier, bare and behind the defender.
// Usage: audit CLASSIFIER.pt DEFENDER.pt

#include <iostream>
#include <r2b2/evaluate.hpp>
#include <r2b2/torchscript.hpp>

int main(int count, char** files) try {
  if (count != 3) {
    std::cerr << "usage: audit CLASSIFIER.pt DEFENDER.pt\n";
    return 2;
  }
  const r2b2::EvaluationOptions options{.attacks = {"square"},
                                        .defenses = {"none", "r2b2"},
                                        .threat = {.epsilon = 0.1, .queries = 200},
                                        .images = {.count = 20},
                                        .kit = r2b2::load_defender_kit(files[2])};
  const auto model = r2b2::load_classifier(files[1]);
  const auto summary = r2b2::evaluate(model, r2b2::load_dataset("fashion-mnist"), options);
  for (const auto& worst : summary.worst_case) {
    std::cout << worst.defense << " " << worst.robust_accuracy << "\n";
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
