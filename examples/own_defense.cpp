// Evaluates a classifier bare, and behind a defense of one's own that rounds to four gray levels.
// Usage: own_defense CLASSIFIER.pt

#include <cmath>
#include <iostream>
#include <r2b2/evaluate.hpp>
#include <r2b2/torchscript.hpp>

int main(int count, char** files) try {
  if (count != 2) {
    std::cerr << "usage: own_defense CLASSIFIER.pt\n";
    return 2;
  }
  const auto model = r2b2::load_classifier(files[1]);
  const auto rounding = [model](r2b2::Image image) {
    for (float& value : image.pixels) {
      value = std::round(3 * value) / 3;
    }
    return model->classify(image).log_probabilities;
  };
  const auto defended = r2b2::make_classifier(model->input_shape(), model->classes(), rounding);

  const r2b2::Dataset data = r2b2::load_dataset("fashion-mnist");
  const r2b2::EvaluationOptions options{
      .attacks = {"square"}, .threat = {.epsilon = 0.1, .queries = 100}, .images = {.count = 10}};
  for (const auto& [name, classifier] : {std::pair("bare", model), {"defended", defended}}) {
    const auto worst = r2b2::evaluate(classifier, data, options).worst_case.front();
    std::cout << name << ": clean " << worst.clean_accuracy << ", robust " << worst.robust_accuracy
              << "\n";
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
