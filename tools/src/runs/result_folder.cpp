#include "runs/result_folder.hpp"

#include <fcntl.h>
#include <fmt/chrono.h>
#include <fmt/core.h>

#include <ctime>
#include <set>

#include "data/support/yaml_settings.hpp"
#include "runs/version.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// The command that repeats a run, with the flags that were given and that affect the results. It
/// never includes an access token.
std::string command_line_of(RunKind kind, const Settings& settings) {
  const std::set<std::string> also = {"minutes", "fragility", "corruptions"};
  std::string command = fmt::format("r2b2 {}", command_of(kind));
  for (const Setting& setting : settings.all()) {
    const std::string value = join(setting.show(), ",");
    if (!setting.origin || value.empty() ||
        !(setting.affects_results || also.contains(setting.name))) {
      continue;
    }
    command += setting.kind == Setting::Kind::kSwitch
                   ? fmt::format(" --{}{}", value == "true" ? "" : "no-", setting.name)
                   : fmt::format(" --{} {}", setting.name, shell_word(value));
  }
  return command;
}

RunHeader header_for(const RunOptions& run, RunKind kind, const Provenance& provenance) {
  RunHeader header{kind, {}, run.checksums, provenance.versions};
  for (const Setting& setting : provenance.settings.all()) {
    if (setting.affects_results && !setting.is_path) {
      header.settings.emplace_back(setting.name, join(setting.show(), ","));
    }
  }
  header.about = {{"started", fmt::format("{:%F %R} UTC", fmt::gmtime(std::time(nullptr)))},
                  {"command", command_line_of(kind, provenance.settings)}};
  for (const Setting& setting : provenance.settings.all()) {
    if (setting.name == "model" && !setting.show().empty()) {
      header.about.emplace("model", setting.show().front());
    }
  }
  header.versions.insert_or_assign("r2b2", version());
  if (!run.shard.empty()) {
    header.shard = Shard::parse(run.shard).text();
  }
  return as_stored(header);
}

std::string versions_text(const RunHeader& header) {
  std::vector<std::string> entries;
  entries.reserve(header.versions.size());
  for (const auto& [name, number] : header.versions) {
    entries.push_back(fmt::format("{} {}", name, number));
  }
  return join(entries, ", ");
}

fs::path folder_of(const RunOptions& run) {
  const Shard shard = Shard::parse(run.shard);
  return shard.from_slurm && !run.out.empty() ? run.out / shard.folder() : run.out;
}

}  // namespace

std::optional<RunHeader> stored_header(const RunOptions& run) {
  const fs::path folder = folder_of(run);
  std::error_code ignored;
  if (folder.empty() || !fs::exists(folder / kHeaderFile, ignored)) {
    return std::nullopt;
  }
  return read_run(folder).header;
}

void describe(Settings& settings, RunOptions& options) {
  settings.add("seed", options.seed, "All randomness flows from this");
  settings.add("jobs", options.jobs, "Threads (default: one for each core)", {1, 1024})
      .incidental();
  settings
      .add("out", options.out,
           "Result folder; the same command resumes it (default: under results/)")
      .incidental()
      .common();
  Setting& shard = settings
                       .add("shard", options.shard,
                            "Do part I/N of the work; or slurm, for the part of a job array's task")
                       .incidental();
  shard.read = [read = shard.read](const auto& items, const auto& folder) {
    std::ignore = Shard::parse(items.front());
    read(items, folder);
  };
}

RunFiles::RunFiles(const RunOptions& run, RunKind kind, const Provenance& provenance)
    : shard_(Shard::parse(run.shard)),
      path_(folder_of(run)),
      header_(header_for(run, kind, provenance)) {
  if (path_.empty()) {
    return;
  }
  require_writable(path_ / kHeaderFile);
  fs::create_directories(path_);
  if (!fs::exists(path_ / kHeaderFile) && holds_other_files(path_)) {
    throw InputError(
        fmt::format("{} holds other files. Give --out a new or empty folder.", path_.string()));
  }
  if (!results_.emplace(path_ / kResultsFile, O_WRONLY | O_CREAT | O_APPEND).try_lock()) {
    throw InputError(fmt::format("another run is writing to {}", path_.string()));
  }
  config_ = to_yaml(provenance.settings);
  if (fs::exists(path_ / kHeaderFile)) {
    resume(run.monitor);
  }
}

void RunFiles::resume(const Monitor& monitor) {
  const StoredRun& stored = stored_.emplace(read_run(path_));
  if (const auto difference = first_difference(stored.header, header_)) {
    throw InputError(fmt::format("{} holds another run: {}. Give --out another folder.",
                                 path_.string(), printable(*difference)));
  }
  if (stored.header.shard != header_.shard) {
    throw InputError(
        fmt::format("{} holds {}. Give each shard a folder of its own.", path_.string(),
                    stored.header.shard ? fmt::format("the shard \"{}\"", *stored.header.shard)
                                        : "a whole run"));
  }
  const fs::path results = path_ / kResultsFile;
  fs::resize_file(results, read_file(results).rfind('\n') + 1);
  if (stored.header.versions != header_.versions) {
    monitor.message(fmt::format(
        "warning: this run began under {}. Its attacks and defenses may have changed since.",
        versions_text(stored.header)));
  }
  monitor.message(fmt::format("resuming {}: {} there", path_.string(),
                              counted(std::ssize(stored.rows), "result is", "results are")));
  write_config();
}

void RunFiles::begin(const std::string& plan) const {
  if (!path_.empty()) {
    write(kHeaderFile, header_text(header_, plan));
    write_config();
  }
}

void RunFiles::write_config() const {
  if (!fs::exists(path_ / "config.yaml")) {
    write("config.yaml", config_);
  }
}

void RunFiles::append_lines(const std::string& lines) const {
  if (!results_) {
    return;
  }
  const std::uintmax_t whole = fs::file_size(path_ / kResultsFile);
  try {
    results_->write(lines);
  } catch (const std::system_error&) {
    // Remove any partial line, as from a full disk, so that the next line is not appended to it.
    fs::resize_file(path_ / kResultsFile, whole);
    throw;
  }
}

void RunFiles::mark_done() const {
  if (header_.shard) {
    write(kShardDoneFile, "");
  }
}

void RunFiles::write(const fs::path& name, std::string_view content) const {
  if (results_) {
    results_->require_held();
    write_file(path_ / name, content);
  }
}

}  // namespace r2b2
