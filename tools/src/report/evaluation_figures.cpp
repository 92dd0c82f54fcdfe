#include "report/evaluation_figures.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/image/pixels.hpp"
#include "report/evaluation_words.hpp"
#include "report/parts.hpp"

namespace r2b2 {
namespace {

Chart::Series success_series(const CellTally& tally, int budget) {
  std::map<double, int> fooled_at = {{1, 0}, {budget, 0}};
  for (const auto& [id, trial] : tally.trials) {
    fooled_at[std::max(trial->queries, 1)] += trial->outcome == Trial::Outcome::kFooled ? 1 : 0;
  }
  Chart::Series series{tally.cell.attack};
  int fooled = 0;
  for (const auto& [queries, count] : fooled_at) {
    fooled += count;
    series.x.push_back(queries);
    series.y.push_back(100.0 * fooled / tally.cell.attacked);
  }
  return series;
}

/// Under a cascade each attack meets other images, so only the attacker as a whole has a curve. An
/// image counts as fooled after the queries of all attacks that it has met.
Chart::Series cascade_series(const Standing& standing) {
  std::map<double, int> fooled_at = {{1, 0}};
  for (const int id : standing.judged) {
    int queries = 0;
    bool fooled = false;
    for (const CellTally* cell : standing.cells) {
      if (const auto found = cell->trials.find(id); found != cell->trials.end() && !fooled) {
        queries += found->second->queries;
        fooled = found->second->outcome == Trial::Outcome::kFooled;
      }
    }
    fooled_at[std::max(queries, 1)] += fooled ? 1 : 0;
  }
  Chart::Series series{"all query attacks, in turn"};
  int fooled = 0;
  for (const auto& [queries, count] : fooled_at) {
    fooled += count;
    series.x.push_back(queries);
    series.y.push_back(100.0 * fooled / standing.correct);
  }
  return series;
}

std::string radius_axis(Norm norm) {
  if (norm == Norm::kL0) {
    return "pixels changed";
  }
  return norm == Norm::kPatch ? "side of the patch" : "epsilon";
}

/// Returns false, and adds nothing, if the saved pictures are missing or differ in shape.
bool add_example(Page& page, const EvaluationPlan& plan, const Trial& trial,
                 const std::filesystem::path& folder, bool is_first) {
  const auto clean = saved_image(folder, clean_file(trial.image));
  const auto adversarial = clean ? saved_image(folder, trial.example.file) : std::nullopt;
  if (!clean || !adversarial || clean->shape != adversarial->shape) {
    return false;
  }
  if (is_first) {
    page.heading("Examples");
  }
  const double gain = 0.5 / std::max(linf_distance(*clean, *adversarial), 1e-3);
  page.strip(fmt::format("{} against {}, {}: image {}", trial.cell.attack, trial.cell.defense,
                         radius_text(plan.threat.norm, trial.cell.epsilon), trial.image),
             {{*clean, "clean: " + class_name(plan.classes, trial.label)},
              {*adversarial, "adversarial: " + class_name(plan.classes, trial.example.label)},
              {add_scaled(Image(clean->shape, 0.5F), gain, difference(*adversarial, *clean)),
               fmt::format("difference x {:.1f}", gain)}});
  return true;
}

}  // namespace

void add_success_curves(Page& page, const Tally& tally) {
  const EvaluationPlan& plan = tally.plan;
  const double epsilon = std::ranges::max(plan.epsilons);
  int shown = 0;
  for (const std::string& defense : plan.defenses) {
    Chart chart{
        .title = fmt::format("Defense: {}, {}", defense, radius_text(plan.threat.norm, epsilon)),
        .x_label = "queries",
        .y_label = "attacked images fooled (%)",
        .log_x = true,
        .stepped = true,
        .percent = true};
    for (const CellTally& each : tally.cells) {
      // The work of an attack with gradients is not in its queries.
      if (each.cell.defense == defense && each.cell.epsilon == epsilon && each.cell.attacked > 0 &&
          each.uses != Uses::kGradients && !plan.cascade) {
        chart.series.push_back(success_series(each, plan.threat.queries));
      }
    }
    for (const Standing& each : tally.standings) {
      if (plan.cascade && each.defense == defense && each.epsilon == epsilon &&
          each.attacker == Attacker::kQueries && each.correct > 0) {
        chart.series.push_back(cascade_series(each));
      }
    }
    if (!chart.series.empty()) {
      if (shown++ == 0) {
        page.heading("Success against queries");
      }
      page.chart(chart);
    }
  }
}

void add_epsilon_curves(Page& page, const Tally& tally) {
  // A line from 0 to one epsilon would show what was not measured.
  if (tally.standings.empty() || tally.plan.epsilons.size() < 2) {
    return;
  }
  const EvaluationPlan& plan = tally.plan;
  const std::vector<Attacker> attackers = attackers_of(plan);
  Chart chart{.title = "Robust accuracy (at 0: no attack)",
              .x_label = radius_axis(plan.threat.norm),
              .y_label = "accuracy (%)",
              .percent = true};
  for (const std::string& defense : plan.defenses) {
    for (const Attacker attacker : attackers) {
      std::map<double, double> accuracy;
      for (const Standing& standing : tally.standings) {
        if (standing.defense == defense && standing.attacker == attacker &&
            !standing.judged.empty()) {
          accuracy.emplace(0, tally.clean_accuracy(defense));
          accuracy[standing.epsilon] = standing.share(standing.images.size());
        }
      }
      if (accuracy.empty()) {
        continue;
      }
      Chart::Series& series = chart.series.emplace_back(Chart::Series{
          attackers.size() == 1 ? defense : defense + ", " + attacker_name(attacker)});
      for (const auto& [epsilon, share] : accuracy) {
        series.x.push_back(epsilon);
        series.y.push_back(100 * share);
      }
    }
  }
  page.heading("Accuracy against " + chart.x_label);
  page.chart(chart);
}

void add_examples(Page& page, const Tally& tally, const std::filesystem::path& folder) {
  constexpr int kMost = 12;
  constexpr int kFewest = 4;
  int shown = 0;
  std::set<std::pair<std::string, int>> tried;
  // One for each cell in turn, each on another image.
  for (int before = -1; before < shown && shown < kFewest;) {
    before = shown;
    for (const CellTally& each : tally.cells) {
      for (const auto& [id, trial] : each.trials) {
        if (shown < kMost && trial->outcome == Trial::Outcome::kFooled &&
            tried.emplace(each.cell.defense, id).second &&
            add_example(page, tally.plan, *trial, folder, shown == 0)) {
          ++shown;
          break;
        }
      }
    }
  }
}

}  // namespace r2b2
