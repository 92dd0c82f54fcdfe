#include "evaluate/ordinary_traffic.hpp"

#include <algorithm>

#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"

namespace r2b2 {
namespace {

Image as_a_file_holds_it(const Image& image) {
  return from_bytes(image.shape, to_bytes(clamp_to_unit(image)));
}

Image recompressed(const Image& image, int quality) {
  const bool fits_a_jpeg = image.shape.channels == 1 || image.shape.channels == 3;
  return fits_a_jpeg ? decode_image(encode_jpeg(image, quality), "a copy") : image;
}

Image scaled(const Image& image, double scale) {
  const auto side = [&](int length) { return std::max(static_cast<int>(length * scale), 1); };
  return as_a_file_holds_it(resized(image, side(image.shape.height), side(image.shape.width)));
}

}  // namespace

std::vector<Image> ordinary_copies(const Image& image, Rng rng) {
  const Shape shape = image.shape;
  const auto fitted = [&](const Image& copy) {
    return as_a_file_holds_it(resized(copy, shape.height, shape.width));
  };
  const auto frame = [&](double noise) {
    const Image exposed = add_scaled(Image(shape), rng.uniform(0.9, 1.1), image);
    return as_a_file_holds_it(add_scaled(exposed, noise / 255, gaussian_noise(shape, rng)));
  };
  const Image upload = recompressed(image, 85 + rng.below(11));
  return {upload, recompressed(upload, 70 + rng.below(11)), recompressed(image, 50 + rng.below(11)),
          fitted(scaled(image, rng.uniform(0.6, 0.9))),
          fitted(recompressed(scaled(image, rng.uniform(1.2, 2)), 80)),
          // A screenshot is cut a little off the picture's edge.
          fitted(shifted(scaled(image, rng.uniform(1.5, 2.5)), 1, -1)), frame(2), frame(4)};
}

OrdinaryTraffic try_ordinary_traffic(const TrialRunner& runner, const DefenseStack& defense,
                                     std::span<const ChosenImage> images) {
  const Rng rng = Rng(runner.options.run.seed).split("ordinary");
  OrdinaryTraffic traffic;
  std::shared_ptr<Classifier> defended;
  for (const ChosenImage& chosen : images) {
    runner.options.run.monitor.check_stop();
    if (!defended || defense.traits().told_label) {
      defended = runner.fresh(defense, chosen.label, rng.split(defense.name()));
    }
    const Image image = runner.data.image(chosen.id);
    const std::vector<Image> copies = ordinary_copies(image, rng.split(chosen.id));
    try {
      defended->classify(image);
      std::vector<Answer> answers;
      std::vector<int> bare_labels;
      for (const Image& copy : copies) {
        answers.push_back(defended->classify(copy));
        bare_labels.push_back(runner.model->classify(copy).label());
      }
      const Answer again = defended->classify(image);
      for (std::size_t i = 0; i < copies.size(); ++i) {
        const bool was_right = bare_labels[i] == chosen.label;
        const bool is_right = answers[i].label() == chosen.label;
        traffic.refused += answers[i].rejected() ? 1 : 0;
        traffic.spoiled += was_right && !is_right ? 1 : 0;
        traffic.mended += is_right && !was_right ? 1 : 0;
      }
      const auto is_alarm = [](const Answer& answer) {
        return answer.suspicious && !answer.rejected();
      };
      traffic.alarms += again.suspicious || std::ranges::any_of(answers, is_alarm) ? 1 : 0;
      traffic.copies += static_cast<int>(copies.size());
      ++traffic.images;
    } catch (const ModelError&) {
      continue;  // The image's own trials record the failure.
    }
  }
  return traffic;
}

}  // namespace r2b2
