#include "report/audit_trail.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "data/support/text.hpp"
#include "report/evaluation_words.hpp"

namespace r2b2 {
namespace {

std::string entry_of(const std::map<std::string, std::string>& entries, const std::string& name) {
  const auto found = entries.find(name);
  return found == entries.end() ? "" : printable(found->second);
}

/// The attackers' names, each with its technique in MITRE ATLAS.
std::string attackers_text(const EvaluationPlan& plan) {
  constexpr std::array kTechniques = {"AML.T0043.001", "AML.T0043.002", "AML.T0043.000"};
  std::vector<std::string> names;
  for (const Attacker attacker : attackers_of(plan)) {
    names.push_back(fmt::format("{} (ATLAS {})", attacker_name(attacker),
                                kTechniques.at(static_cast<int>(attacker))));
  }
  return join(names, ", ");
}

/// The weakest attacker who fooled the model on an image, or how far it is known to hold.
std::string fate_of(const Tally& tally, const std::string& defense, int id) {
  std::string fate = "right";
  for (const Standing& standing : tally.standings) {
    if (standing.defense == defense && standing.epsilon == std::ranges::max(tally.plan.epsilons) &&
        standing.judged.contains(id)) {
      if (!standing.images.contains(id)) {
        return "fooled: " + attacker_name(standing.attacker);
      }
      fate = "held: " + attacker_name(standing.attacker);
    }
  }
  return fate;
}

}  // namespace

std::string report_title(const EvaluationRecord& record) {
  const std::string model = entry_of(record.header.about, "model");
  const std::filesystem::path path = (std::filesystem::path(model) / "").parent_path();
  return fmt::format("R2-B2: robustness{} on {}",
                     model.empty() ? "" : " of " + path.filename().string(), record.plan.dataset);
}

void add_what_was_tested(Page& page, const EvaluationRecord& record) {
  const RunHeader& header = record.header;
  const std::string model = entry_of(header.about, "model");
  const std::string command = entry_of(header.about, "command");
  page.heading("What was tested");
  page.facts(
      {{"Model", model.empty() && !command.empty() ? "one that a program passed in" : model},
       {"Its SHA-256", entry_of(header.checksums, "model")},
       {"Defenses", join(record.plan.defenses, ", ")},
       {"The kit's SHA-256", entry_of(header.checksums, "defender")},
       {"Data", fmt::format("{}: {}", printable(record.plan.dataset), sample_text(record.plan))},
       {"Attackers", attackers_text(record.plan)},
       {"Started", entry_of(header.about, "started")},
       {"With", "R2-B2 " + entry_of(header.versions, "r2b2")},
       {"To repeat it", model.empty() ? "" : command}});
}

void add_limits(Page& page, const EvaluationPlan& plan) {
  page.heading("Limits");
  page.paragraph(
      "Robust accuracy is an upper bound: an attack that was not run, or more queries, may do "
      "better. The figures hold for images like this sample, and for the changes stated above, "
      "made "
      "to the model's input after scaling. Physical attacks, poisoned training data, theft of the "
      "model and privacy were not tested.");
  if (plan.threat.access != Access::kGradients) {
    page.paragraph("An attacker who has the model's weights was not tested.");
  }
  page.paragraph(
      "This report is a record of tests. It does not show compliance with any law or standard.");
}

void add_images(Page& page, const Tally& tally, const EvaluationSummary& summary) {
  constexpr std::size_t kRowsShown = 10;
  constexpr std::size_t kMostRows = 2000;
  const EvaluationPlan& plan = tally.plan;
  if (plan.sources.empty()) {
    return;
  }
  Table table{{"image", "checksum", "class"}, {}, 3 + plan.defenses.size()};
  for (std::size_t i = 0; i < std::min(plan.images.size(), kMostRows); ++i) {
    table.rows.push_back({image_name(plan, i), plan.sources.at(i).checksum,
                          plan.classes.at(plan.probes.labels.at(i))});
  }
  for (const std::string& defense : plan.defenses) {
    const std::vector<int>& ids = plan.clean.at(defense).correct;
    const std::set<int> correct(ids.begin(), ids.end());
    table.header.push_back("defense " + defense);
    for (std::size_t i = 0; i < table.rows.size(); ++i) {
      const int id = plan.images[i];
      table.rows[i].push_back(correct.contains(id) ? fate_of(tally, defense, id) : "wrong");
    }
  }
  for (const auto& each : summary.fragility) {
    table.header.push_back("least change, " + each.defense);
    for (std::size_t i = 0; i < table.rows.size(); ++i) {
      const bool has_one = i < each.epsilons.size() && each.epsilons[i] > 0;
      table.rows[i].push_back(has_one ? change_text(plan.threat.norm, each.epsilons[i]) : "-");
    }
  }
  page.heading("The images");
  page.paragraph(
      fmt::format("A checksum is the start of the SHA-256 of the image's file, or else of its "
                  "pixels. Fooled names the weakest attacker who succeeded, and held the strongest "
                  "who failed.{}",
                  plan.images.size() > kMostRows ? " The result folder has the other images." : ""),
      Page::Tone::kNote);
  page.table(table, kRowsShown);
}

}  // namespace r2b2
