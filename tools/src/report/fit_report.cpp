#include "report/fit_report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "data/support/json.hpp"
#include "data/support/text.hpp"
#include "report/evaluation_words.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

using MeasuredRow = KitMeasurement::Row;

double share_of(int kept, const MeasuredRow& row) { return static_cast<double>(kept) / row.images; }

std::string move_text(const Move& move, const Calibration& calibration) {
  return fmt::format(
      "purify{}{}{}{}", move.quality > 0 ? fmt::format(", JPEG {}", move.quality) : "",
      move.zoom < 1 ? fmt::format(", zoom to {:.0f}%", 100 * move.zoom) : "",
      move.mirror ? ", mirror" : "", calibration.biases.empty() ? "" : ", recalibrate");
}

std::string strong_move_text(const MovePlan& plan) {
  return move_text(plan.strong, plan.strong_calibration) +
         (plan.extrapolation > 0 ? fmt::format(", extrapolate by {}", plan.extrapolation) : "") +
         (plan.least_aim > 0 ? fmt::format(", if its aim is over {}", plan.least_aim) : "");
}

std::vector<std::string> doubts_about(const KitMeasurement& measured, const FitOptions& options,
                                      const std::string& dataset) {
  constexpr int kEnoughImages = 50;
  constexpr double kNearlyPerfect = 0.98;
  const MeasuredRow& clean = measured.rows.front();
  std::vector<std::string> doubts;
  const auto gains = [](const MeasuredRow& row) {
    return row.defended - row.bare > std::sqrt(row.defended + row.bare + 1) / 2;
  };
  if (measured.rows.size() == 1) {
    doubts.emplace_back("There was no time to attack the kit. Give more --minutes.");
  } else if (std::none_of(measured.rows.begin() + 1, measured.rows.end(), gains)) {
    doubts.emplace_back("On these images the kit buys nothing that chance doesn't explain.");
  }
  if (share_of(clean.bare - clean.defended, clean) > options.max_accuracy_loss + 1e-9) {
    doubts.push_back(
        fmt::format("On these images the kit costs more than the {} of --max-accuracy-loss. Give a "
                    "lower one, or more images.",
                    percent(options.max_accuracy_loss)));
  }
  if ((clean.images >= kEnoughImages && share_of(clean.bare, clean) >= kNearlyPerfect) ||
      lowercase(std::filesystem::path(dataset).stem().string()).starts_with("train")) {
    doubts.emplace_back(
        "By their name, or by the model's accuracy, these images look like its own training set. "
        "It is surer of those than of new ones, so these figures may flatter. Fit on validation "
        "images.");
  }
  return doubts;
}

/// The finalists that no other beats in both figures.
Chart trade_chart(std::vector<Finalist> finalists) {
  std::ranges::sort(finalists, {},
                    [](const Finalist& each) { return std::pair(each.clean_loss, -each.held); });
  Chart::Series series{"the best plans"};
  for (const Finalist& each : finalists) {
    if (series.y.empty() || 100 * each.held > series.y.back()) {
      series.x.push_back(100 * each.clean_loss);
      series.y.push_back(100 * each.held);
    }
  }
  return {"On the images of the game",
          "clean accuracy lost (points)",
          "held against first queries (%)",
          {series},
          false,
          false,
          true};
}

}  // namespace

std::vector<std::string> moves_in_words(const MovePlan& plan) {
  return {"A query that looks clean: " + move_text(plan.mild, plan.mild_calibration) + ".",
          "A query that looks perturbed: " + strong_move_text(plan) + "."};
}

Report report_fit(const GameResult& game, const KitMeasurement& measured, const FitOptions& options,
                  const std::string& dataset) {
  const MovePlan& plan = game.kit.moves.value();
  Table table{
      {"images that keep their label against", "images", "bare", "defended", "95% interval"}, {}};
  Json rows = Json::array();
  for (const MeasuredRow& row : measured.rows) {
    const auto [low, high] = wilson_interval(row.defended, row.images);
    table.rows.push_back({row.description, std::to_string(row.images),
                          percent(share_of(row.bare, row)), percent(share_of(row.defended, row)),
                          fmt::format("{} to {}", percent(low), percent(high))});
    rows.push_back({{"attack", row.key},
                    {"images", row.images},
                    {"bare", share_of(row.bare, row)},
                    {"defended", share_of(row.defended, row)},
                    {"interval", {low, high}}});
  }
  std::vector<std::string> before = {
      fmt::format("The game had {} at epsilon {}, on {}, of which {} were attacked.",
                  counted(game.rounds, "round"), epsilon_text(game.kit.epsilon),
                  counted(game.images, "image"), game.attacked_images),
      moves_in_words(plan).front(), moves_in_words(plan).back(),
      "These figures are on other images. Attacks count those that the bare model gets right, and "
      "each row has the worst of its attacks."};
  if (game.kit.witness_weight > 0) {
    before.insert(before.end() - 1, fmt::format("The witness has the weight {} (1 + {} doubt^2).",
                                                game.kit.witness_weight, plan.witness_growth));
  }
  const std::vector<std::string> after = {
      fmt::format("A query takes {:.1f} ms bare, and {:.1f} ms defended.",
                  measured.bare_milliseconds, measured.defended_milliseconds),
      "Moves stop only an attacker who lacks the kit. For every attacker, run: r2b2 audit "
      "--defender " +
          printable(options.run.out.string())};
  const std::vector<std::string> doubts = doubts_about(measured, options, dataset);
  Page page("R2-B2: a fitted defender");
  std::string text =
      fmt::format("{}\n\n{}\n{}\n", join(before, "\n"), table.as_text(), join(after, "\n"));
  page.answer("What was chosen?", before);
  page.table(table);
  page.answer("What else?", after);
  for (const std::string& doubt : doubts) {
    page.paragraph(doubt, Page::Tone::kWarning);
    text += "warning: " + doubt + "\n";
  }
  page.heading("Accuracy against robustness");
  page.chart(trade_chart(game.finalists));
  const Json json = {{"format", 1},
                     {"epsilon", game.kit.epsilon},
                     {"rounds", game.rounds},
                     {"mild", move_text(plan.mild, plan.mild_calibration)},
                     {"strong", strong_move_text(plan)},
                     {"threshold", plan.threshold},
                     {"witness_weight", game.kit.witness_weight},
                     {"held", rows},
                     {"bare_milliseconds", measured.bare_milliseconds},
                     {"defended_milliseconds", measured.defended_milliseconds},
                     {"warnings", doubts}};
  return {to_text(json, 2), text, table.as_csv(), page.html()};
}

}  // namespace r2b2
