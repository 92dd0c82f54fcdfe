#include "evaluate/measures.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>

#include "attack/least_change.hpp"
#include "data/image/corruptions.hpp"
#include "defense/certifier.hpp"

namespace r2b2 {
namespace {

/// Takes the measurements of one image behind one defense.
class MeasuredImage {
 public:
  MeasuredImage(const TrialRunner& runner, const DefenseStack& defense, const ChosenImage& chosen)
      : runner_(runner),
        defense_(defense),
        task_{runner.data.image(chosen.id), chosen.label, chosen.target, runner.options.threat},
        rng_(Rng(runner.options.run.seed).split("measure").split(chosen.id)) {}

  Measurement take(ImageMeasure measure) {
    switch (measure) {
      case ImageMeasure::kLeastChange:
        return least_change();
      case ImageMeasure::kCorruptions:
        return under_corruptions();
      case ImageMeasure::kCertificate:
        return certificate();
      case ImageMeasure::kLatency:
        break;
    }
    const std::shared_ptr<Classifier> defended = fresh();
    const auto start = std::chrono::steady_clock::now();
    defended->classify(task_.original);
    return {measure,
            std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count()};
  }

 private:
  [[nodiscard]] const Monitor& monitor() const { return runner_.options.run.monitor; }

  std::shared_ptr<Classifier> fresh() {
    return runner_.fresh(defense_, task_.label, rng_.split(defense_.name()).split(copies_++));
  }

  Measurement least_change() {
    const std::shared_ptr<Classifier> copy = fresh();
    Measurement found{.by_gradients =
                          task_.threat.access == Access::kGradients && copy->has_gradients()};
    if (found.by_gradients) {
      // Each query goes to a fresh copy of the defense, so that its memory of earlier queries can't
      // help it.
      const auto ask = [this](const Image& image) {
        monitor().check_stop();
        return fresh()->classify(image);
      };
      found.value = least_change_by_gradients(
          task_, {*copy, ask, copy == runner_.model, runner_.options.fragility_passes}, monitor());
    }
    if (!found.value && can_seek_least_change(task_.threat, false)) {
      found.value = least_change_by_labels(
          task_, *fresh(), {.other_image = other_image_from(runner_.data)}, rng_, monitor());
    }
    return found;
  }

  /// Each corrupted image goes to a fresh copy of the defense, since in deployment no clean
  /// original comes before it.
  Measurement under_corruptions() {
    Measurement found{ImageMeasure::kCorruptions};
    const auto kinds = static_cast<int>(corruption_names().size());
    for (int i = 0; i < kinds * kSeverities; ++i) {
      monitor().check_stop();
      const Image image =
          corrupted(task_.original, i / kSeverities, 1 + i % kSeverities, rng_.split(i));
      found.right += fresh()->classify(image).label() == task_.label ? '1' : '0';
    }
    return found;
  }

  Measurement certificate() {
    const Certificate proven =
        std::dynamic_pointer_cast<Certifier>(fresh())->certify(task_.original, monitor());
    return {.measure = ImageMeasure::kCertificate,
            .value = proven.label == task_.label ? std::optional(proven.radius) : std::nullopt,
            .confidence = proven.confidence};
  }

  const TrialRunner& runner_;
  const DefenseStack& defense_;
  AttackTask task_;
  Rng rng_;
  int copies_ = 0;
};

}  // namespace

std::vector<ImageMeasure> measures_for(const TrialRunner& runner, const Matchup& matchup) {
  const EvaluationOptions& options = runner.options;
  std::vector<ImageMeasure> measures;
  if (options.fragility && can_seek_least_change(options.threat, runner.model->has_gradients())) {
    measures.push_back(ImageMeasure::kLeastChange);
  }
  if (options.corruptions) {
    measures.push_back(ImageMeasure::kCorruptions);
  }
  // A certificate rests on answers that don't depend on each other.
  if (!options.opaque_model && !matchup.defense.traits().behavior.stateful &&
      std::dynamic_pointer_cast<Certifier>(runner.fresh(matchup.defense, 0, Rng(0)))) {
    measures.push_back(ImageMeasure::kCertificate);
  }
  return measures;
}

Trial measure_image(const TrialRunner& runner, const Matchup& matchup, ImageMeasure measure,
                    const ChosenImage& image) {
  Trial row{{.defense = matchup.defense.name()}, image.id, image.label};
  try {
    row.measurement = MeasuredImage(runner, matchup.defense, image).take(measure);
  } catch (const ModelError& error) {
    row.measurement = Measurement{measure};
    row.error = error.what();
    runner.options.run.monitor.message(fmt::format(
        "warning: the model failed on image {}, so one measure ends before that image: {}",
        image.id, printable(error.what())));
  }
  return row;
}

}  // namespace r2b2
