#include <fmt/core.h>

#include <numeric>

#include "r2b2/src/agents/regret_bound.hpp"
#include "tools/src/play/arenas.hpp"

namespace r2b2 {
namespace {

void record_regret(const TableGame& table, const History& history, Json& row) {
  for (int player = 0; player < std::ssize(table.sizes); ++player) {
    row["mean_regret"].push_back(table.mean_regret(history, player));
    row["external_regret"].push_back(table.external_regret(history, player));
  }
  const double highest = table.highest_payoff(0);
  std::vector<double> gaps(history.size());
  std::transform(history.begin(), history.end(), gaps.begin(),
                 [&](const Round& round) { return highest - round.payoffs[0]; });
  row["curve"] = as_curve(running_mean(gaps));
}

}  // namespace

Arena table_arena(std::vector<TableGame> tables, const std::string& title,
                  const PlayOptions& options) {
  Arena arena;
  arena.plan = {
      {"game", "table"},
      {"title", title},
      {"curve", "player 1's mean regret so far"},
      {"description", fmt::format("{} on {}. A match names each player's level, in order.",
                                  counted(options.rounds, "round"), title)}};
  arena.spaces = tables.front().game().spaces;
  const GpOptions& gp = options.agents.gp;
  if (const auto gain =
          gp.refit_every == 0 ? information_gain(arena.spaces, gp, options.rounds) : std::nullopt) {
    arena.plan["information_gain"] = *gain;
    for (const ActionSpace& space : arena.spaces) {
      arena.plan["regret_bound"].push_back(regret_bound(space, gp, options.rounds, *gain));
    }
  }
  arena.instances.resize(tables.size());
  std::iota(arena.instances.begin(), arena.instances.end(), 0);
  arena.open = [held = std::make_shared<const std::vector<TableGame>>(std::move(tables))](
                   const Fixture& fixture) {
    const TableGame& table = held->at(fixture.instance);
    return Bout{table.game(),
                [&table](const History& history, Json& row, const ResultFolder& /*folder*/) {
                  record_regret(table, history, row);
                }};
  };
  return arena;
}

}  // namespace r2b2
