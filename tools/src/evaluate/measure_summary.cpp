#include "evaluate/measure_summary.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>

#include "data/image/corruptions.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

using ByImage = std::map<int, Measurement>;

std::vector<Measurement> measured_start(const EvaluationPlan& plan, const ByImage& measured) {
  std::vector<Measurement> start;
  for (std::size_t i = 0; i < plan.images.size() && measured.contains(plan.images[i]); ++i) {
    start.push_back(measured.at(plan.images[i]));
  }
  return start;
}

void add_fragility(const EvaluationRecord& record, const std::string& defense,
                   const ByImage& measured, EvaluationSummary& summary) {
  constexpr double kNotFound = std::numeric_limits<double>::infinity();
  // An attack's example counts too, so that the curve doesn't lie above a verdict.
  std::map<int, double> by_attacks;
  for (const Trial& trial : record.rows) {
    if (trial.cell.defense == defense && trial.outcome == Trial::Outcome::kFooled) {
      double& least = by_attacks.try_emplace(trial.image, kNotFound).first->second;
      least = std::min({least, trial.example.distance, trial.cell.epsilon});
    }
  }
  const std::vector<int>& ids = record.plan.clean.at(defense).correct;
  const std::set<int> correct(ids.begin(), ids.end());
  EvaluationSummary::Fragility fragility{.defense = defense,
                                         .by_gradients = measured.begin()->second.by_gradients};
  std::vector<double> of_the_correct;
  for (const int id : record.plan.images) {
    if (!correct.contains(id)) {
      fragility.epsilons.push_back(0);
    } else if (measured.contains(id)) {
      fragility.epsilons.push_back(of_the_correct.emplace_back(
          std::min(measured.at(id).value.value_or(kNotFound),
                   by_attacks.try_emplace(id, kNotFound).first->second)));
    } else {
      break;
    }
  }
  if (const std::optional<double> middle = median(of_the_correct)) {
    fragility.median_epsilon = std::isfinite(*middle) ? middle : std::nullopt;
    summary.fragility.push_back(std::move(fragility));
  }
}

void add_corruptions(const std::string& defense, const std::vector<Measurement>& images,
                     EvaluationSummary& summary) {
  const std::vector<std::string> names = corruption_names();
  const auto count = static_cast<int>(images.size());
  for (std::size_t i = 0; count > 0 && i < images.front().right.size(); ++i) {
    const auto right =
        std::ranges::count_if(images, [&](const auto& each) { return each.right.at(i) == '1'; });
    summary.corruptions.push_back({defense, names.at(i / kSeverities),
                                   1 + static_cast<int>(i % kSeverities), count,
                                   static_cast<double>(right) / count});
  }
}

void add_certified(const EvaluationPlan& plan, const std::string& defense,
                   const std::vector<Measurement>& images, EvaluationSummary& summary) {
  constexpr double kMostSteps = 8;
  if (images.empty()) {
    return;
  }
  const double largest = std::ranges::max(images, {}, &Measurement::value).value.value_or(0);
  std::set<double> radii = {0};
  // Steps are powers of two, so that the usual 0.25, 0.5 and 1 are among the radii.
  const double step = largest > 0 ? std::exp2(std::ceil(std::log2(largest / kMostSteps))) : 1;
  for (int i = 1; (i - 1) * step < largest; ++i) {
    radii.insert(i * step);
  }
  if (plan.threat.norm == Norm::kL2) {
    radii.insert(plan.epsilons.begin(), plan.epsilons.end());
  }
  const auto count = static_cast<int>(images.size());
  for (const double radius : radii) {
    const auto proven =
        std::ranges::count_if(images, [&](const auto& each) { return each.value > radius; });
    summary.certified.push_back(
        {defense, radius, count, static_cast<double>(proven) / count, images.front().confidence});
  }
}

}  // namespace

void summarize_measures(const EvaluationRecord& record, EvaluationSummary& summary) {
  const EvaluationPlan& plan = record.plan;
  for (const std::string& defense : plan.defenses) {
    const auto of = [&](ImageMeasure measure) {
      const auto found = record.measurements.find({measure, defense});
      return found == record.measurements.end() ? ByImage() : found->second;
    };
    if (const ByImage changes = of(ImageMeasure::kLeastChange); !changes.empty()) {
      add_fragility(record, defense, changes, summary);
    }
    add_corruptions(defense, measured_start(plan, of(ImageMeasure::kCorruptions)), summary);
    add_certified(plan, defense, measured_start(plan, of(ImageMeasure::kCertificate)), summary);
    std::vector<double> seconds;
    for (const auto& [id, timed] : of(ImageMeasure::kLatency)) {
      seconds.push_back(timed.value.value_or(0));
    }
    if (const std::optional<double> middle = median(seconds)) {
      summary.latency[defense] = *middle;
    }
  }
}

std::vector<std::pair<double, double>> accuracy_curve(
    const EvaluationSummary::Fragility& fragility) {
  std::vector<double> sorted = fragility.epsilons;
  std::ranges::sort(sorted);
  std::map<double, double> curve = {{0, 1}};
  for (std::size_t i = 0; i < sorted.size() && std::isfinite(sorted[i]); ++i) {
    curve[sorted[i]] =
        static_cast<double>(sorted.size() - i - 1) / static_cast<double>(sorted.size());
  }
  return {curve.begin(), curve.end()};
}

}  // namespace r2b2
