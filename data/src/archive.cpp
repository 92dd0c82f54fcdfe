#include "data/src/archive.hpp"

#include <archive.h>
#include <archive_entry.h>
#include <fmt/core.h>

#include <array>
#include <memory>

#include "data/src/files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

std::map<std::string, std::string> read_archive(
    const std::filesystem::path& path, const std::function<bool(const std::string&)>& wanted) {
  const std::unique_ptr<archive, decltype(&archive_read_free)> reader(archive_read_new(),
                                                                      archive_read_free);
  archive_read_support_filter_gzip(reader.get());
  archive_read_support_format_tar(reader.get());
  archive_read_support_format_zip(reader.get());
  const auto check = [&](la_ssize_t status) {
    if (status < ARCHIVE_OK) {
      const char* reason = archive_error_string(reader.get());
      throw InputError(fmt::format("{} is an incomplete or damaged archive: {}", path.string(),
                                   reason != nullptr ? reason : "unreadable"));
    }
    return status;
  };
  std::array<char, 1U << 16U> block{};
  check(archive_read_open_filename(reader.get(), path.c_str(), block.size()));

  std::map<std::string, std::string> files;
  std::size_t total = 0;
  archive_entry* entry = nullptr;
  while (check(archive_read_next_header(reader.get(), &entry)) != ARCHIVE_EOF) {
    const char* stored_name = archive_entry_pathname(entry);
    const std::string name =
        std::filesystem::path(stored_name != nullptr ? stored_name : "").filename();
    if (!wanted(name)) {
      continue;
    }
    std::string& content = files[name];
    const std::size_t promised = total + archive_entry_size(entry);
    while (const la_ssize_t count =
               check(archive_read_data(reader.get(), block.data(), block.size()))) {
      total += count;
      if (std::max(total, promised) > kMaxFileBytes) {
        throw InputError(
            fmt::format("{} unpacks to more than the limit of {} MiB. Save larger "
                        "arrays as .npy files, which are read as needed.",
                        path.string(), kMaxFileBytes >> 20U));
      }
      content.append(block.data(), count);
    }
  }
  return files;
}

}  // namespace r2b2
