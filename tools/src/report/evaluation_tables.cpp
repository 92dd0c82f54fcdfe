#include "report/evaluation_tables.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "report/evaluation_words.hpp"

namespace r2b2 {
namespace {

/// The verdict table of an audit, in which each figure has its own number of images.
Table audit_table(const EvaluationSummary& summary) {
  Table table{{"defense", "attacker", "epsilon", "images", "accuracy", "95% interval"}, {}, 2};
  const auto interval = [](const auto& figure) {
    return fmt::format("{} to {}", percent(figure.low), percent(figure.high));
  };
  for (const auto& clean : summary.clean) {
    table.rows.push_back({clean.defense, "no attack", "-", std::to_string(clean.images),
                          percent(clean.accuracy), interval(clean)});
    for (const auto& verdict : summary.verdicts) {
      if (verdict.defense == clean.defense) {
        table.rows.push_back({verdict.defense, attacker_name(verdict.attacker),
                              epsilon_text(verdict.epsilon), std::to_string(verdict.images),
                              verdict.images > 0 ? percent(verdict.robust_accuracy) : "-",
                              verdict.voided_by.empty() ? interval(verdict) : "meaningless"});
      }
    }
  }
  return table;
}

}  // namespace

Table verdict_table(const EvaluationPlan& plan, const EvaluationSummary& summary) {
  if (plan.is_audit) {
    return audit_table(summary);
  }
  Table table{
      {"defense", "attacker", "epsilon", "clean", "worst-case robust", "95% interval"}, {}, 2};
  const bool any_void = std::ranges::any_of(
      summary.verdicts, [](const auto& verdict) { return !verdict.voided_by.empty(); });
  if (any_void) {
    table.header.emplace_back("meaningless by");
  }
  for (const auto& verdict : summary.verdicts) {
    table.rows.push_back({verdict.defense, attacker_name(verdict.attacker),
                          epsilon_text(verdict.epsilon), percent(verdict.clean_accuracy),
                          percent(verdict.robust_accuracy),
                          fmt::format("{} to {}", percent(verdict.low), percent(verdict.high))});
    if (any_void) {
      table.rows.back().push_back(join(verdict.voided_by, ", "));
    }
  }
  return table;
}

Table cell_table(const EvaluationSummary& summary, bool for_reading) {
  Table table{{"defense", "attack", "epsilon", "clean", "attacked", "fooled", "confirmed", "errors",
               "robust", "median queries", "max queries"},
              {},
              2};
  if (!for_reading) {
    table.header = {"defense",         "attack",         "epsilon",    "clean_accuracy",
                    "attacked",        "fooled",         "confirmed",  "errors",
                    "robust_accuracy", "median_queries", "max_queries"};
  }
  const auto share = [&](double value) {
    return for_reading ? percent(value) : fmt::format("{}", value);
  };
  for (const auto& cell : summary.cells) {
    table.rows.push_back(
        {cell.defense, cell.attack, for_reading ? epsilon_text(cell.epsilon) : share(cell.epsilon),
         share(cell.clean_accuracy), std::to_string(cell.attacked), std::to_string(cell.fooled),
         std::to_string(cell.confirmed), std::to_string(cell.errors), share(cell.robust_accuracy),
         cell.median_queries ? fmt::format("{}", *cell.median_queries)
         : for_reading       ? "-"
                             : "",
         std::to_string(cell.max_queries)});
  }
  return table;
}

Table grid_table(const EvaluationPlan& plan, const EvaluationSummary& summary, double epsilon) {
  const std::vector<std::string>& defenses = plan.defenses;
  Table table{{radius_text(plan.threat.norm, epsilon)}, {}};
  table.header.insert(table.header.end(), defenses.begin(), defenses.end());
  const auto set = [&](const std::string& attack, const std::string& defense, double accuracy) {
    auto row = std::find_if(table.rows.begin(), table.rows.end(),
                            [&](const auto& cells) { return cells[0] == attack; });
    if (row == table.rows.end()) {
      row = table.rows.emplace(row, table.header.size(), "-");
      row->front() = attack;
    }
    row->at(1 + std::find(defenses.begin(), defenses.end(), defense) - defenses.begin()) =
        percent(accuracy);
  };
  for (const auto& cell : summary.cells) {
    set("no attack", cell.defense, cell.clean_accuracy);
    if (cell.epsilon == epsilon) {
      set(cell.attack, cell.defense, cell.robust_accuracy);
    }
  }
  for (const auto& verdict : summary.verdicts) {
    if (verdict.epsilon == epsilon) {
      set("worst case: " + attacker_name(verdict.attacker), verdict.defense,
          verdict.robust_accuracy);
    }
  }
  return table;
}

Table cost_table(const EvaluationSummary& summary) {
  Table table{{"defense", "images", "clean accuracy"}, {}};
  if (!summary.latency.empty()) {
    table.header.emplace_back("median time for a first query");
  }
  for (const auto& clean : summary.clean) {
    table.rows.push_back({clean.defense, std::to_string(clean.images), percent(clean.accuracy)});
    if (const auto found = summary.latency.find(clean.defense); !summary.latency.empty()) {
      table.rows.back().push_back(
          found == summary.latency.end() ? "-" : fmt::format("{:.1f} ms", 1000 * found->second));
    }
  }
  return table;
}

Table harm_table(const EvaluationPlan& plan, const EvaluationSummary& summary) {
  constexpr std::size_t kClassesShown = 5;
  Table table{{"defense", "classes of the changed", "clean answers changed", "spoiled", "mended",
               "made wrong by an attacker", "made refused"},
              {},
              2};
  for (const auto& harm : summary.harm) {
    std::multimap<int, int, std::greater<>> by_count;
    for (const auto& [label, count] : harm.changed_by_class) {
      by_count.emplace(count, label);
    }
    std::vector<std::string> classes;
    for (const auto& [count, label] : by_count) {
      classes.push_back(fmt::format("{}: {}", printable(plan.classes.at(label)), count));
    }
    if (classes.size() > kClassesShown) {
      classes.resize(kClassesShown);
      classes.emplace_back("...");
    }
    const auto& done = harm.by_attacker;
    const auto of_tried = [&](int EvaluationSummary::Harm::ByAttacker::*count) {
      return done ? fmt::format("{}{} of {}", plan.cascade ? "at least " : "", *done.*count,
                                done->images)
                  : "-";
    };
    table.rows.push_back({harm.defense, classes.empty() ? "-" : join(classes, ", "),
                          fmt::format("{} of {}", harm.changed, summary.images),
                          std::to_string(harm.spoiled), std::to_string(harm.mended),
                          of_tried(&EvaluationSummary::Harm::ByAttacker::wrong),
                          of_tried(&EvaluationSummary::Harm::ByAttacker::refused)});
  }
  return table;
}

Table ordinary_traffic_table(const EvaluationSummary& summary) {
  Table table{{"defense", "false alarms", "ordinary copies refused", "spoiled", "mended"}, {}, 1};
  for (const auto& harm : summary.harm) {
    if (const auto& each = harm.ordinary) {
      table.rows.push_back({harm.defense, fmt::format("{} of {}", each->alarms, each->images),
                            fmt::format("{} of {}", each->refused, each->copies),
                            std::to_string(each->spoiled), std::to_string(each->mended)});
    }
  }
  return table;
}

Table class_table(const Tally& tally, const std::string& defense, double epsilon) {
  const EvaluationPlan& plan = tally.plan;
  const std::vector<int>& correct = plan.clean.at(defense).correct;
  Table table{{"class", "images", "no attack"}, {}};
  std::vector<Standing> columns = {{.images = {correct.begin(), correct.end()},
                                    .judged = {plan.images.begin(), plan.images.end()}}};
  for (const Standing& standing : tally.standings) {
    if (standing.defense == defense && standing.epsilon == epsilon) {
      table.header.push_back(attacker_name(standing.attacker));
      columns.push_back(standing);
    }
  }
  std::map<int, std::vector<int>> ids_by_label;
  for (std::size_t i = 0; i < plan.probes.labels.size(); ++i) {
    ids_by_label[plan.probes.labels[i]].push_back(plan.images.at(i));
  }
  // By the strongest attacker's share, and then by those of the others.
  std::multimap<std::vector<double>, std::vector<std::string>> rows;
  for (const auto& [label, ids] : ids_by_label) {
    std::vector<std::string> row = {plan.classes.at(label), std::to_string(ids.size())};
    std::vector<double> shares;
    for (const Standing& column : columns) {
      const auto count_in = [&, &all = ids](const std::set<int>& some) {
        return static_cast<double>(
            std::ranges::count_if(all, [&](int id) { return some.contains(id); }));
      };
      const double judged = count_in(column.judged);
      shares.insert(shares.begin(), judged > 0 ? count_in(column.images) / judged : 1);
      row.push_back(judged == 0
                        ? "-"
                        : percent(shares.front()) + (judged < static_cast<double>(ids.size())
                                                         ? fmt::format(" of {}", judged)
                                                         : ""));
    }
    rows.emplace(shares, std::move(row));
  }
  for (auto& [shares, row] : rows) {
    table.rows.push_back(std::move(row));
  }
  return table;
}

}  // namespace r2b2
