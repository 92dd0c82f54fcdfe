#include "fit/kit_measurement.hpp"

#include <fmt/core.h>

#include <atomic>

#include "attack/counting_oracle.hpp"
#include "defense/defenses.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

/// Whether the bare and the defended model keep an image's label.
using Kept = std::pair<bool, bool>;

class KitMeter {
 public:
  KitMeter(const FitTask& task, const DefenderKit& kit)
      : task_(task), kit_(kit), rng_(Rng(task.options.run.seed).split("measure")) {}

  [[nodiscard]] std::shared_ptr<Classifier> fresh_defender(int id) const {
    return std::make_shared<Defender>(task_.model,
                                      DefenderOptions{.kit = kit_, .seed = rng_.split(id).bits()});
  }

  [[nodiscard]] Kept answers_to(const Image& query, int id) const {
    const int label = task_.data.labels[id];
    return {task_.model->classify(query).label() == label,
            fresh_defender(id)->classify(query).label() == label};
  }

  [[nodiscard]] Kept against_one_query(const Attack& attack, int id) const {
    return answers_to(task_.attacks.example(attack, id, rng_.split("attack").split(id),
                                            task_.options.run.monitor),
                      id);
  }

  [[nodiscard]] Kept against_queries(const Attack& attack, int id, int queries) const {
    const auto withstands = [&](Classifier& victim) {
      CountingOracle oracle(victim, task_.attacks.task_for(id, queries), task_.options.run.monitor);
      oracle.run(attack, rng_.split("attack").split(id));
      return !oracle.adversarial();
    };
    return {withstands(*task_.model), withstands(*fresh_defender(id))};
  }

  /// The worst case over `attacks`, taken separately for the bare and for the defended model.
  template <class Try>
  [[nodiscard]] KitMeasurement::Row worst_of(KitMeasurement::Row row,
                                             const std::vector<Attack>& attacks,
                                             const std::vector<int>& ids, double share,
                                             const Try& attempt) const {
    std::vector<std::array<std::atomic<int>, 2>> kept(attacks.size());
    row.images = static_cast<int>(
        task_.until(share, 0, ids.size(), "measuring the kit, in seconds", [&](std::size_t i) {
          const bool is_right = answers_to(task_.data.image(ids[i]), ids[i]).second;
          for (std::size_t k = 0; k < attacks.size(); ++k) {
            const Kept now = attempt(attacks[k], ids[i]);
            kept[k][0] += now.first ? 1 : 0;
            kept[k][1] += now.second && is_right ? 1 : 0;
          }
        }));
    row.bare = row.defended = row.images;
    for (const auto& [bare, defended] : kept) {
      row.bare = std::min<int>(row.bare, bare);
      row.defended = std::min<int>(row.defended, defended);
    }
    return row;
  }

 private:
  const FitTask& task_;
  const DefenderKit& kit_;
  Rng rng_;
};

/// Measures the median latency of the bare and of the defended model. They alternate, each on
/// different images.
void time_queries(const FitTask& task, Classifier& defender, std::span<const int> ids,
                  KitMeasurement& found) {
  std::array<std::vector<double>, 2> times;
  for (std::size_t i = 0; i < std::min<std::size_t>(ids.size(), 16); ++i) {
    const Image image = task.data.image(ids[i]);
    const auto start = std::chrono::steady_clock::now();
    (i % 2 == 0 ? *task.model : defender).classify(image);
    times.at(i % 2).push_back(
        std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - start)
            .count());
  }
  found.bare_milliseconds = median(times[0]).value_or(0);
  found.defended_milliseconds = median(times[1]).value_or(0);
}

}  // namespace

KitMeasurement measure_kit(const FitTask& task, const DefenderKit& kit, std::vector<int> ids) {
  constexpr int kQueries = 100;
  constexpr double kEnd = 0.97;
  const KitMeter meter(task, kit);
  const double start = task.options.spent();
  const auto share = [&](double of_the_rest) { return start + of_the_rest * (kEnd - start); };
  KitMeasurement found;
  time_queries(task, *meter.fresh_defender(0), ids, found);
  std::vector<Kept> clean(ids.size());
  clean.resize(task.until(
      share(0.1), 4, ids.size(), "measuring the kit, in seconds",
      [&](std::size_t i) { clean[i] = meter.answers_to(task.data.image(ids[i]), ids[i]); }));
  found.rows = {{"clean", "no attack", static_cast<int>(clean.size()),
                 static_cast<int>(std::ranges::count(clean, true, &Kept::first)),
                 static_cast<int>(std::ranges::count(clean, true, &Kept::second))}};
  std::vector<int> right;
  for (std::size_t i = 0; i < clean.size(); ++i) {
    if (clean[i].first) {
      right.push_back(ids[i]);
    }
  }
  const auto once = std::bind_front(&KitMeter::against_one_query, &meter);
  std::array<std::vector<Attack>, 2> by_means;
  for (const auto& each : task.attacks.all()) {
    by_means.at(each.uses_gradients ? 1 : 0).push_back(each.attack);
  }
  found.rows.push_back(meter.worst_of({"blind", "one query, made with no model"}, by_means[0],
                                      right, share(0.2), once));
  if (!task.sources.empty()) {
    const std::string source =
        task.sources.front() == task.model ? "the model's weights" : "the surrogate";
    found.rows.push_back(meter.worst_of({"weights", "one query, made with " + source}, by_means[1],
                                        right, share(0.52), once));
    AttackResources resources{.surrogates = task.sources};
    for (const auto& each : task.sources) {
      resources.defended_surrogates.push_back(
          behind_first_line(each, {.kit = kit, .seed = task.options.run.seed}));
    }
    // This attacker may also leave the kit aside, as it would against the bare model.
    found.rows.push_back(meter.worst_of(
        {"kit", "one query, made with " + source + " and this kit"},
        {by_means[1].back(), make_attack(Spec::parse("transfer-kit:restarts=1"), resources),
         make_attack(Spec::parse("transfer-kit:restarts=1:strength=0.5"), resources)},
        right, share(0.7), once));
  }
  found.rows.push_back(meter.worst_of(
      {"queries", fmt::format("{} queries of square or adba", kQueries)},
      {make_attack(Spec::parse("square"), {}), make_attack(Spec::parse("adba"), {})}, right,
      share(0.95),
      [&](const Attack& attack, int id) { return meter.against_queries(attack, id, kQueries); }));
  std::erase_if(found.rows, [](const KitMeasurement::Row& row) { return row.images == 0; });
  return found;
}

}  // namespace r2b2
