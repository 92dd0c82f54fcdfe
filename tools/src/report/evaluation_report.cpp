#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "report/audit_trail.hpp"
#include "report/evaluation_figures.hpp"
#include "report/evaluation_tables.hpp"
#include "report/evaluation_words.hpp"
#include "report/first_screen.hpp"
#include "report/measure_sections.hpp"
#include "report/parts.hpp"
#include "report/report.hpp"

namespace r2b2 {
namespace {

std::string finding_of(const EvaluationSummary::Check& check) {
  return fmt::format("{}{} [{}]", check.message, check.advice.empty() ? "" : " " + check.advice,
                     check.name);
}

std::string sample_sentences(const EvaluationPlan& plan) {
  const std::string counts = class_counts_text(plan);
  return fmt::format("The sample is {}{}.{}", sample_text(plan),
                     counts.empty() ? "" : fmt::format(" ({})", counts),
                     plan.label_note.empty() ? "" : " " + printable(plan.label_note));
}

std::string terminal_text(const EvaluationPlan& plan, const EvaluationSummary& summary) {
  std::vector<std::string> lines = assumptions_of(plan);
  lines.insert(lines.begin(), {threat_model(plan), sample_sentences(plan)});
  std::string text = fmt::format("{}\n\n{}{}", join(lines, "\n"),
                                 plan.is_audit ? "" : cell_table(summary, true).as_text() + "\n",
                                 summary.verdicts.empty()
                                     ? "There is no worst case, since no query attack was run.\n"
                                     : verdict_table(plan, summary).as_text());
  text += measures_text(plan, summary);
  if (!summary.harm.empty()) {
    text += "\n" + harm_table(plan, summary).as_text();
  }
  if (const Table copies = ordinary_traffic_table(summary); !copies.rows.empty()) {
    text += "\n" + copies.as_text();
  }
  for (const EvaluationSummary::Check& check : summary.checks) {
    text += fmt::format("warning: {}\n", printable(finding_of(check)));
  }
  return text;
}

void add_checks(Page& page, const EvaluationSummary& summary) {
  if (!summary.checks.empty()) {
    page.heading("Checks");
  }
  for (const EvaluationSummary::Check& check : summary.checks) {
    page.paragraph(finding_of(check), Page::Tone::kWarning);
  }
}

void add_harm(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary) {
  if (summary.harm.empty()) {
    return;
  }
  page.heading("What the defense costs");
  page.table(cost_table(summary));
  page.heading("Harm to innocent queries");
  page.table(harm_table(plan, summary));
  page.paragraph(
      "Changed: the defense refuses a clean image, or gives it another label than the bare model "
      "does. That spoils a right answer, mends a wrong one, or neither. Against a defense with "
      "state, each attack is followed by the clean image, as from another client.",
      Page::Tone::kNote);
  if (const Table copies = ordinary_traffic_table(summary); !copies.rows.empty()) {
    page.table(copies);
    page.paragraph(
        "Each of these images was followed by 8 ordinary copies: recompressed, scaled, as a "
        "screenshot, or with a camera's noise and exposure. A false alarm is an image that the "
        "defense then took for an attack, or refused.",
        Page::Tone::kNote);
  }
}

void add_classes(Page& page, const Tally& tally) {
  constexpr std::size_t kRowsShown = 20;
  const EvaluationPlan& plan = tally.plan;
  if (plan.probes.labels.empty()) {
    return;
  }
  const double epsilon = std::ranges::max(plan.epsilons);
  page.heading("Accuracy by class");
  page.paragraph(sample_sentences(plan) + " The least robust class comes first.",
                 Page::Tone::kNote);
  for (const std::string& defense : plan.defenses) {
    page.paragraph(
        fmt::format("{}, at {}:", with_defense(defense), radius_text(plan.threat.norm, epsilon)));
    page.table(class_table(tally, defense, epsilon), kRowsShown);
  }
}

void add_tables(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary) {
  page.heading("Every verdict");
  page.paragraph(threat_model(plan));
  if (!summary.verdicts.empty()) {
    page.table(verdict_table(plan, summary));
  }
  page.paragraph(
      "An image is robust if it is classified correctly, and withstands every attack of that "
      "attacker and of the weaker ones. The figure is an upper bound: an attack that was not run "
      "may do better. Without surrogates, transfer uses the model's own weights, and counts only "
      "for a white-box attacker.",
      Page::Tone::kNote);
  page.heading("Robust accuracy, by attack and defense");
  for (const double epsilon : plan.epsilons) {
    page.table(grid_table(plan, summary, epsilon));
  }
  page.heading("Every cell");
  page.table(cell_table(summary, true));
  page.paragraph(
      "Fooled: a query inside the ball got a wrong label. Confirmed: it did so again in at least 5 "
      "of 10 replays against a fresh copy of the defense. The median is over fooled images.",
      Page::Tone::kNote);
}

}  // namespace

Report report_evaluation(const EvaluationRecord& record, const EvaluationSummary& summary) {
  const Tally tally(record);
  Page page(report_title(record));
  add_first_screen(page, record.plan, summary);
  add_checks(page, summary);
  add_what_was_tested(page, record);
  add_measures(page, record.plan, summary);
  add_success_curves(page, tally);
  add_epsilon_curves(page, tally);
  add_classes(page, tally);
  add_harm(page, record.plan, summary);
  add_examples(page, tally, record.folder);
  add_tables(page, record.plan, summary);
  add_limits(page, record.plan);
  add_provenance(page, record.header);
  add_images(page, tally, summary);
  return {summary.json, terminal_text(record.plan, summary), cell_table(summary, false).as_csv(),
          page.html()};
}

}  // namespace r2b2
