#include "train/kit_trial.hpp"

#include <chrono>

#include "attack/attacks.hpp"
#include "attack/counting_oracle.hpp"
#include "data/image/sizes.hpp"
#include "data/support/text.hpp"
#include "defense/defenses.hpp"

namespace r2b2 {
namespace {

double milliseconds_for_a_query(Classifier& classifier, const Dataset& data, int count) {
  classifier.classify(data.image(data.size() - 1));  // The first pass sets things up.
  const auto start = std::chrono::steady_clock::now();
  for (int i = 0; i < count; ++i) {
    classifier.classify(data.image(i));
  }
  const std::chrono::duration<double, std::milli> spent = std::chrono::steady_clock::now() - start;
  return spent.count() / count;
}

bool withstands(Classifier& victim, const AttackTask& task, const Attack& attack, Rng rng) {
  CountingOracle oracle(victim, task);
  oracle.run(attack, rng);
  return !oracle.adversarial() && victim.classify(task.original).label() == task.label;
}

}  // namespace

Table KitTrial::table() const {
  Table table{{"the query is made", "bare", "defended"}, {}};
  for (const Row& row : rows) {
    table.rows.push_back({row.description, percent(row.bare), percent(row.defended)});
  }
  return table;
}

KitTrial try_kit(const std::shared_ptr<Classifier>& model, const DefenderKit& kit,
                 const std::shared_ptr<Classifier>& stand_in, const Dataset& data,
                 const Monitor& monitor) {
  const int count = std::min(data.size(), has_many_values(data.shape) ? 20 : 100);
  Defender defender(model, {.kit = kit, .seed = 0});
  KitTrial trial{milliseconds_for_a_query(*model, data, count),
                 milliseconds_for_a_query(defender, data, count),
                 0,
                 {{"first-shot", "by blurring, blending or swapping detail"},
                  {"transfer:restarts=1", "on the stand-in"},
                  {"transfer-kit:restarts=1", "on the stand-in behind this very kit", true},
                  {.name = "random", .description = "at random", .queries = 1}}};
  const AttackResources resources{
      .other_image = [&](const AttackTask& /*task*/,
                         Rng& rng) { return data.image(rng.below(data.size())); },
      .surrogates = {stand_in},
      .defended_surrogates = {behind_first_line(stand_in, {.kit = kit})}};
  const auto first_line = behind_first_line(model, {.kit = kit});
  for (int i = 0; i < count; ++i) {
    monitor.check_stop();
    monitor.progress("trying the kit", i + 1, count);
    AttackTask task{data.image(i), data.labels[i], {}, {.epsilon = kit.epsilon.value()}};
    if (model->classify(task.original).label() != task.label) {
      continue;
    }
    ++trial.images;
    for (KitTrial::Row& row : trial.rows) {
      task.threat.queries = row.queries;
      const Attack attack = make_attack(Spec::parse(row.name), resources);
      row.bare += withstands(*model, task, attack, Rng(i)) ? 1 : 0;
      row.defended += withstands(*first_line, task, attack, Rng(i)) ? 1 : 0;
    }
  }
  for (KitTrial::Row& row : trial.rows) {
    row.bare /= std::max(trial.images, 1);
    row.defended /= std::max(trial.images, 1);
  }
  return trial;
}

}  // namespace r2b2
