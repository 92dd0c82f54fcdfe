#include "runs/merge.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "data/support/files.hpp"
#include "data/support/locked_file.hpp"
#include "data/support/text.hpp"
#include "r2b2/error.hpp"
#include "runs/shard.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

Shard shard_of(const StoredRun& record) {
  if (!record.header.shard) {
    throw InputError(
        fmt::format("{} is a whole run, and can't be merged with shards", record.folder.string()));
  }
  return Shard::parse(*record.header.shard);
}

void require_same_run(const StoredRun& first, const StoredRun& other) {
  std::optional<std::string> difference = first_difference(first.header, other.header);
  if (!difference && shard_of(first).count != shard_of(other).count) {
    difference = "the number of shards differs";
  }
  if (!difference && first.header.versions != other.header.versions) {
    difference = "it ran under another version of r2b2 or LibTorch";
  }
  if (!difference && first.plan != other.plan) {
    difference = "it chose other images, or the model answered the clean images differently";
  }
  if (difference) {
    throw InputError(fmt::format("shard {} in {} is not from the same run as {}: {}",
                                 shard_of(other).text(), other.folder.string(),
                                 first.folder.string(), printable(*difference)));
  }
}

std::map<int, const StoredRun*> complete_set(const std::vector<StoredRun>& shards) {
  std::map<int, const StoredRun*> by_number;
  for (const StoredRun& record : shards) {
    const Shard shard = shard_of(record);
    require_same_run(shards.front(), record);
    if (const auto [first, is_new] = by_number.emplace(shard.number, &record); !is_new) {
      throw InputError(fmt::format("shard {} is there twice, in {} and in {}", shard.text(),
                                   first->second->folder.string(), record.folder.string()));
    }
  }
  std::vector<std::string> faults;
  for (Shard shard{1, shard_of(shards.front()).count}; shard.number <= shard.count;
       ++shard.number) {
    if (!by_number.contains(shard.number)) {
      faults.push_back(fmt::format(
          "shard {}{} is missing", shard.text(),
          shard.number == shard.count ? fmt::format(" (also written 0/{})", shard.count) : ""));
    } else if (const fs::path& folder = by_number[shard.number]->folder;
               !fs::exists(folder / kShardDoneFile)) {
      faults.push_back(fmt::format("shard {} in {} is unfinished", shard.text(), folder.string()));
    }
  }
  if (!faults.empty()) {
    throw InputError(join(faults, "; ") + ". Run each with the same command, and merge again.");
  }
  return by_number;
}

/// Pictures and examples lie in subfolders. What is at the top is each shard's own.
void copy_saved_files(const fs::path& shard, const fs::path& out) {
  for (fs::recursive_directory_iterator entry(shard), end; entry != end; ++entry) {
    const fs::path name = entry->path().lexically_relative(shard);
    if (entry->is_regular_file() && !entry->is_symlink() &&
        !name.filename().string().starts_with('.') &&
        (entry.depth() > 0 || name == "config.yaml")) {
      write_file(out / name, read_file(entry->path()));
    }
  }
}

}  // namespace

std::vector<fs::path> shards_in(const fs::path& folder) {
  std::vector<fs::path> shards;
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, ignored)) {
    if (entry.path().filename().string().starts_with("shard-") &&
        fs::exists(entry.path() / kHeaderFile, ignored)) {
      shards.push_back(entry.path());
    }
  }
  std::sort(shards.begin(), shards.end());
  return shards;
}

StoredRun merge_shards(const std::vector<StoredRun>& shards, const fs::path& out) {
  const std::map<int, const StoredRun*> by_number = complete_set(shards);
  StoredRun merged{out, shards.front().header, shards.front().plan, {}};
  merged.header.shard.reset();
  const std::string header = header_text(merged.header, merged.plan);
  const auto is_same = [&](const StoredRun& run) {
    RunHeader stored = run.header;
    stored.about = merged.header.about;
    return stored == merged.header && run.plan == merged.plan;
  };
  require_writable(out / kHeaderFile);
  fs::create_directories(out);
  if (fs::exists(out / kHeaderFile) ? !is_same(read_run(out)) : holds_other_files(out)) {
    throw InputError(
        fmt::format("{} holds another run or other files. Give --out a new folder.", out.string()));
  }
  LockedFile results(out / kResultsFile, O_WRONLY | O_CREAT | O_APPEND);
  if (!results.try_lock()) {
    throw InputError(fmt::format("another run is writing to {}", out.string()));
  }
  write_file(out / kHeaderFile, header);
  std::string lines;
  for (const auto& [number, shard] : by_number) {
    copy_saved_files(shard->folder, out);
    for (const std::string& row : shard->rows) {
      lines += merged.rows.emplace_back(row) + "\n";
    }
  }
  write_file(out / kResultsFile, lines);
  return merged;
}

}  // namespace r2b2
