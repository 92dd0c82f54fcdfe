#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>

namespace r2b2 {

/// The most that one file may hold, after decompression, if it is read whole.
inline constexpr std::size_t kMaxFileBytes = std::size_t{2} << 30U;

/// Throws InputError, which calls the file `what`, unless `path` is a readable file.
void require_file(const std::filesystem::path& path, std::string_view what);

std::string read_file(const std::filesystem::path& path, std::size_t limit = kMaxFileBytes);
/// At most the first `count` bytes.
std::string read_start(const std::filesystem::path& path, std::size_t count);
/// The content of a file that may or may not be gzipped.
std::string read_gzipped(const std::filesystem::path& path);

/// Replaces `path`, and makes its folder. After a crash it holds the old content or the new.
void write_file(const std::filesystem::path& path, std::string_view content);
/// Throws InputError unless `write_file` could write to `path`.
void require_writable(const std::filesystem::path& path);

/// Notices when a file is rewritten, replaced or removed.
class FileStamp {
 public:
  explicit FileStamp(std::filesystem::path path) : path_(std::move(path)), state_(state()) {}

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  /// Throws InputError, which names the file.
  void require_unchanged() const;

 private:
  using State = std::pair<std::uintmax_t, std::filesystem::file_time_type>;
  [[nodiscard]] State state() const;

  std::filesystem::path path_;
  State state_;
};

/// An open file descriptor. Failures are std::system_error and name the file.
class OpenFile {
 public:
  OpenFile(std::filesystem::path path, int flags);
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  ~OpenFile();

  void write(std::string_view content) const;
  void sync() const;
  /// Takes the file's lock until it is closed. False if someone else holds it.
  [[nodiscard]] bool try_lock() const;

 private:
  [[noreturn]] void fail() const;

  std::filesystem::path path_;
  int descriptor_;
};

/// `write_file` for content that is too large to hold at once.
void write_file_in_parts(const std::filesystem::path& path,
                         const std::function<void(const OpenFile&)>& write_parts);

/// SHA-256 in hexadecimal.
std::string sha256(std::string_view content);
/// The same for a file of any size.
std::string sha256_of_file(const std::filesystem::path& path);

}  // namespace r2b2
