#include <fmt/core.h>

#include "cli/command.hpp"
#include "cli/publish.hpp"
#include "evaluate/drop_gate.hpp"
#include "report/gate_files.hpp"
#include "report/report.hpp"
#include "runs/merge.hpp"

namespace r2b2 {
namespace {

class ReportCommand : public Command {
 public:
  void describe(Settings& settings) override {
    settings.add(
        "out", out_,
        "Folder for the report (default: the run's own, results/merged or results/comparison)");
    settings.add("max-drop", max_drop_,
                 "For OLD NEW: exit with status 3 if accuracy, robust accuracy or median epsilon "
                 "fell by more than this share",
                 {0, 1});
    r2b2::describe(settings, gate_files_);
  }

  [[nodiscard]] std::string examples() const override {
    return "Examples:\n  r2b2 report results/before\n  r2b2 report results/before results/after "
           "--max-drop 0.05\n  r2b2 report results/sharded\n  r2b2 report part1 part2 --out "
           "whole";
  }

  int run(const Invocation& call) override {
    if (call.arguments.empty()) {
      throw InputError("which run? Give one result folder or more.");
    }
    gate_files_.require_usable(max_drop_.has_value(), "--max-drop");
    if (max_drop_) {
      return run_gate(call, *max_drop_);
    }
    const std::filesystem::path first = call.arguments.front();
    const std::vector<std::filesystem::path> inner =
        call.arguments.size() == 1 ? shards_in(first) : std::vector<std::filesystem::path>{};
    std::vector<StoredRun> records;
    std::transform(inner.begin(), inner.end(), std::back_inserter(records), read_run);
    if (inner.empty()) {
      std::transform(call.arguments.begin(), call.arguments.end(), std::back_inserter(records),
                     read_run);
    }
    if (std::any_of(records.begin(), records.end(),
                    [](const StoredRun& run) { return run.header.shard.has_value(); })) {
      publish_own(merge_shards(records, !out_.empty()   ? out_
                                        : inner.empty() ? "results/merged"
                                                        : first),
                  call.console);
      return 0;
    }
    if (records.size() == 1 &&
        (out_.empty() ||
         (std::filesystem::exists(out_) && std::filesystem::equivalent(out_, records[0].folder)))) {
      publish_own(records.front(), call.console);
      return 0;
    }
    publish({folder_apart(),
             {},
             records.size() == 1 ? report_of(records.front()) : compare_runs(records)},
            call.console);
    return 0;
  }

 private:
  /// The folder for a report that is not saved in a run's own folder, such as a comparison.
  [[nodiscard]] std::filesystem::path folder_apart() const {
    std::filesystem::path folder = out_.empty() ? "results/comparison" : out_;
    require_report_folder(folder);
    return folder;
  }

  static EvaluationRecord whole_evaluation(const StoredRun& run) {
    if (run.header.kind == RunKind::kPlay || run.header.shard) {
      throw InputError(fmt::format("--max-drop compares whole audits or evaluations, but {} is {}",
                                   run.folder.string(), run.header.shard ? "a shard" : "a game"));
    }
    report_of(run);  // Throws an InputError that names the run if it is damaged.
    return settled(EvaluationRecord::from(run));
  }

  [[nodiscard]] int run_gate(const Invocation& call, double max_drop) const {
    if (call.arguments.size() != 2) {
      throw InputError("--max-drop compares two runs: r2b2 report OLD NEW --max-drop 0.05");
    }
    const std::vector<StoredRun> runs = {read_run(call.arguments[0]), read_run(call.arguments[1])};
    const Gate gate = gate_on_drop(whole_evaluation(runs[0]), whole_evaluation(runs[1]), max_drop);
    publish({folder_apart(), {}, compare_runs(runs, gate)}, call.console);
    gate_files_.write(gate);
    const std::optional<std::string> missed = gate.why_missed();
    if (missed) {
      call.console.message("gate missed: " + *missed);
    }
    return missed ? 3 : 0;
  }

  static void publish_own(const StoredRun& run, Console& console) {
    publish({run.folder, run.header.shard, report_of(run)}, console);
  }

  std::filesystem::path out_;
  std::optional<double> max_drop_;
  GateFiles gate_files_;
};

}  // namespace

std::unique_ptr<Command> report_command() { return std::make_unique<ReportCommand>(); }

}  // namespace r2b2
