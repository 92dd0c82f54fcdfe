#include "evaluate/image_pairs.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

std::string setting_of(const RunHeader& header, const std::string& name) {
  const auto found =
      std::ranges::find_if(header.settings, [&](const auto& each) { return each.first == name; });
  return found == header.settings.end() ? "" : found->second;
}

void require_same_threat(const EvaluationRecord& before, const EvaluationRecord& after) {
  // The plan has the access that the model allowed, whatever was asked for.
  const auto threat_of = [](const EvaluationRecord& run) {
    return std::map<std::string, std::string>{
        {"--norm", norm_name(run.plan.threat.norm)},
        {"--queries", std::to_string(run.plan.threat.queries)},
        {"what the attacker sees", access_name(run.plan.threat)},
        {"--target", setting_of(run.header, "target")},
        {"--shared-state", setting_of(run.header, "shared-state") == "true" ? "on" : "off"},
        {"--close", setting_of(run.header, "close")},
        {"--fragility-passes", setting_of(run.header, "fragility-passes")}};
  };
  if (before.header.kind != after.header.kind) {
    refuse_comparison(before, after, "one is from audit, and the other from evaluate");
  }
  if (before.plan.correct_only || after.plan.correct_only) {
    refuse_comparison(before, after, "under --correct-only each model chooses its own images");
  }
  const auto now = threat_of(after);
  for (const auto& [name, was] : threat_of(before)) {
    if (was != now.at(name)) {
      refuse_comparison(before, after,
                        fmt::format("{} was '{}' and is now '{}'", name, was, now.at(name)));
    }
  }
}

/// Pairs images by position, for result folders of 0.4.0. Those store one checksum over all images,
/// and none for each image.
std::vector<ImagePair> pairs_in_order(const EvaluationRecord& before,
                                      const EvaluationRecord& after) {
  if (before.header.checksums.at("images") != after.header.checksums.at("images")) {
    refuse_comparison(before, after, "they took other images");
  }
  std::vector<ImagePair> pairs;
  for (std::size_t i = 0; i < std::min(before.plan.images.size(), after.plan.images.size()); ++i) {
    pairs.push_back({i, i});
  }
  return pairs;
}

}  // namespace

void refuse_comparison(const EvaluationRecord& before, const EvaluationRecord& after,
                       const std::string& cause) {
  throw InputError(fmt::format("{} and {} can't be compared: {}", before.folder.string(),
                               after.folder.string(), printable(cause)));
}

std::vector<ImagePair> pair_images(const EvaluationRecord& before, const EvaluationRecord& after) {
  require_same_threat(before, after);
  const EvaluationPlan& first = before.plan;
  const EvaluationPlan& second = after.plan;
  if (first.sources.empty() || second.sources.empty()) {
    return pairs_in_order(before, after);
  }
  std::multimap<std::string, std::size_t> unpaired;
  for (std::size_t i = 0; i < first.sources.size(); ++i) {
    unpaired.emplace(first.sources[i].checksum, i);
  }
  std::vector<ImagePair> pairs;
  for (std::size_t i = 0; i < second.sources.size(); ++i) {
    const auto [begin, end] = unpaired.equal_range(second.sources[i].checksum);
    // Two models may number the same classes differently, or have other names for them.
    const auto same = std::find_if(begin, end, [&](const auto& each) {
      const int was = first.probes.labels.at(each.second);
      const int now = second.probes.labels.at(i);
      return was == now || first.classes.at(was) == second.classes.at(now);
    });
    if (same != end) {
      pairs.push_back({same->second, i});
      unpaired.erase(same);
    }
  }
  if (2 * pairs.size() < std::min(first.images.size(), second.images.size())) {
    refuse_comparison(
        before, after,
        fmt::format("of their {} and {} images, {} the same, with the same label. Give both runs "
                    "the same --dataset, --sample and --seed.",
                    first.images.size(), second.images.size(),
                    counted(std::ssize(pairs), "is", "are")));
  }
  return pairs;
}

}  // namespace r2b2
