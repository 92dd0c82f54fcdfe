// Puts the R2-B2 defender in front of a TorchScript classifier.
// Usage: wrap_model CLASSIFIER.pt DEFENDER.pt

#include <iostream>
#include <r2b2/dataset.hpp>
#include <r2b2/defender.hpp>
#include <r2b2/torchscript.hpp>

int main(int count, char** files) try {
  if (count != 3) {
    std::cerr << "usage: wrap_model CLASSIFIER.pt DEFENDER.pt\n";
    return 2;
  }
  const r2b2::Image image = r2b2::load_dataset("fashion-mnist").image(0);

  auto model = r2b2::load_classifier(files[1]);
  r2b2::Defender defender(model, {.kit = r2b2::load_defender_kit(files[2])});
  const r2b2::Answer answer = defender.classify(image);
  std::cout << "label " << answer.label() << (answer.suspicious ? ", under attack\n" : "\n");
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
