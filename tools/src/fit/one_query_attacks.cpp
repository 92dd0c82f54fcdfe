#include "fit/one_query_attacks.hpp"

#include <fmt/core.h>

#include "attack/counting_oracle.hpp"
#include "inputs/surrogates.hpp"

namespace r2b2 {

OneQueryAttacks::OneQueryAttacks(const Dataset& data,
                                 const std::vector<std::shared_ptr<Classifier>>& sources,
                                 double epsilon)
    : data_(data), epsilon_(epsilon) {
  const AttackResources blind{.other_image = [&data](const AttackTask& /*task*/, Rng& rng) {
    return data.image(rng.below(data.size()));
  }};
  // From the least to the most informed, so that neighbors have similar payoffs.
  std::vector<std::tuple<std::string, std::string, AttackResources>> kinds = {
      {"random signs", "random", blind},
      {"stripes", "square", blind},
      {"swapped detail", "first-shot:kind=swap", blind}};
  const std::size_t blind_kinds = kinds.size();
  if (!sources.empty()) {
    kinds.emplace_back("gradient steps", "transfer:restarts=1",
                       AttackResources{.margin_gradient = margin_gradient_of(sources.front())});
    kinds.emplace_back("gradient steps on changed views", "transfer:restarts=1:copies=1",
                       AttackResources{.surrogates = sources});
  }
  for (std::size_t kind = 0; kind < kinds.size(); ++kind) {
    const auto& [name, spec, resources] = kinds[kind];
    for (const int size : {0, 1, 2}) {
      const double strength = 0.25 * (1 << size);
      entries_.push_back(
          {fmt::format("{} at {:.3g}/255", name, 255 * strength * epsilon),
           {static_cast<double>(kind) / static_cast<double>(kinds.size() - 1), size / 2.0},
           kind >= blind_kinds,
           make_attack(Spec::parse(fmt::format("{}:strength={}", spec, strength)), resources)});
    }
  }
}

AttackTask OneQueryAttacks::task_for(int image, int queries) const {
  return {data_.image(image),
          data_.labels[image],
          {},
          {.epsilon = epsilon_, .queries = queries, .quantize = true}};
}

Image OneQueryAttacks::example(const Attack& attack, int image, Rng rng,
                               const Monitor& monitor) const {
  const AttackTask task = task_for(image);
  Image sent = task.original;
  // A dummy classifier that records the query, and answers with the true label.
  const auto listener = make_classifier(data_.shape, task.label + 2, [&](const Image& query) {
    sent = query;
    std::vector<float> logits(task.label + 2);
    logits[task.label] = 1;
    return logits;
  });
  CountingOracle(*listener, task, monitor).run(attack, rng);
  return sent;
}

}  // namespace r2b2
