#include "data/support/files.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <openssl/evp.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <array>
#include <cerrno>
#include <fstream>
#include <memory>
#include <system_error>

#include "r2b2/error.hpp"
#include "support/claim.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

using Digest = std::array<unsigned char, 32>;

std::string hexadecimal(const Digest& digest) {
  std::string text;
  for (const unsigned char byte : digest) {
    text += fmt::format("{:02x}", byte);
  }
  return text;
}

[[noreturn]] void refuse_size(const fs::path& path, std::size_t limit) {
  throw InputError(
      fmt::format("{} holds more than the limit of {} MiB", path.string(), limit >> 20U));
}

/// Passes each block of a file that may be gzipped to `take`, and returns their total size.
std::size_t unpack(const fs::path& path, const std::function<void(std::string_view)>& take) {
  const std::unique_ptr<gzFile_s, decltype(&gzclose)> file(gzopen(path.c_str(), "rb"), gzclose);
  std::array<char, 1U << 16U> block{};
  std::size_t size = 0;
  int count = 0;
  while ((count = gzread(file.get(), block.data(), block.size())) > 0) {
    size += count;
    if (size > kMaxFileBytes) {
      refuse_size(path, kMaxFileBytes);
    }
    take({block.data(), static_cast<std::size_t>(count)});
  }
  int status = Z_OK;
  gzerror(file.get(), &status);
  if (count < 0 || status != Z_OK) {
    throw InputError(fmt::format("{} is an incomplete or damaged gzip file", path.string()));
  }
  return size;
}

/// Locks the temporary file (the draft) that all writers of one file share. A draft for each writer
/// would be left behind whenever one is killed, so that is used only on a file system without
/// locks.
class DraftLock {
 public:
  explicit DraftLock(fs::path shared) : draft_(std::move(shared)) {
    struct stat held {};
    struct stat named {};
    while ((descriptor_ = open(draft_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666)) >= 0) {
      if (flock(descriptor_, LOCK_EX) != 0) {
        if (means_no_locks(errno)) {
          unlink(draft_.c_str());
          draft_ += "-" + unique_suffix();
        }
        return;
      }
      if (fstat(descriptor_, &held) != 0 ||
          (stat(draft_.c_str(), &named) == 0 && named.st_ino == held.st_ino)) {
        return;
      }
      close(descriptor_);  // The previous writer has renamed the draft, so open a new one.
    }
  }
  DraftLock(const DraftLock&) = delete;
  DraftLock& operator=(const DraftLock&) = delete;
  ~DraftLock() { close(descriptor_); }

  [[nodiscard]] const fs::path& draft() const { return draft_; }

 private:
  fs::path draft_;
  int descriptor_ = -1;
};

}  // namespace

void require_file(const fs::path& path, std::string_view what) {
  std::error_code ignored;
  const fs::file_status status = fs::status(path, ignored);
  if (!fs::exists(status)) {
    throw InputError(fmt::format("the {} {} does not exist", what, path.string()));
  }
  if (!fs::is_regular_file(status)) {
    throw InputError(fmt::format("the {} {} is {}", what, path.string(),
                                 fs::is_directory(status) ? "a folder" : "not a regular file"));
  }
  if (access(path.c_str(), R_OK) != 0) {
    throw InputError(fmt::format("there is no permission to read the {} {}", what, path.string()));
  }
}

std::string read_start(const fs::path& path, std::size_t count) {
  require_file(path, "file");
  std::string content(std::min<std::size_t>(count, fs::file_size(path)), '\0');
  if (!std::ifstream(path, std::ios::binary).read(content.data(), std::ssize(content))) {
    throw InputError(fmt::format("cannot read {}", path.string()));
  }
  return content;
}

std::string read_file(const fs::path& path, std::size_t limit) {
  require_file(path, "file");
  if (fs::file_size(path) > limit) {
    refuse_size(path, limit);
  }
  return read_start(path, limit);
}

std::string read_gzipped(const fs::path& path) {
  require_file(path, "file");
  // Gzip doesn't state its size. A large file is measured before it is kept, so that a
  // decompression bomb can't fill the memory.
  constexpr std::size_t kLarge = std::size_t{60} << 20U;
  std::string content;
  const std::size_t size = unpack(
      path, [&](std::string_view block) { content += content.size() < kLarge ? block : ""; });
  if (size > content.size()) {
    content.clear();
    content.reserve(size);
    unpack(path, [&](std::string_view block) { content += block; });
  }
  return content;
}

void write_file(const fs::path& path, std::string_view content) {
  write_file_in_parts(path, [&](const OpenFile& file) { file.write(content); });
}

void write_file_in_parts(const fs::path& path,
                         const std::function<void(const OpenFile&)>& write_parts) {
  if (path.has_parent_path()) {
    fs::create_directories(path.parent_path());
  }
  const DraftLock lock(path.parent_path() / ("." + path.filename().string() + ".draft"));
  const fs::path& draft = lock.draft();
  try {
    const OpenFile file(draft, O_WRONLY | O_CREAT | O_TRUNC);
    write_parts(file);
    file.sync();
    fs::rename(draft, path);
  } catch (const std::system_error& error) {
    std::error_code ignored;
    fs::remove(draft, ignored);
    throw std::system_error(error.code(), "cannot write " + path.string());
  }
}

void require_writable(const fs::path& path) {
  std::error_code ignored;
  if (fs::is_directory(path, ignored)) {
    throw InputError(fmt::format("cannot write the file {}: it is a folder", path.string()));
  }
  fs::path folder = fs::absolute(path).parent_path();
  while (!fs::exists(folder, ignored)) {
    folder = folder.parent_path();
  }
  if (!fs::is_directory(folder) || access(folder.c_str(), W_OK) != 0) {
    throw InputError(
        fmt::format("cannot write {}: {} is no writable folder", path.string(), folder.string()));
  }
}

OpenFile::OpenFile(fs::path path, int flags)
    : path_(std::move(path)), descriptor_(open(path_.c_str(), flags | O_CLOEXEC, 0666)) {
  if (descriptor_ < 0) {
    fail();
  }
}

OpenFile::~OpenFile() { close(descriptor_); }

void OpenFile::write(std::string_view content) const {
  while (!content.empty()) {
    const ssize_t written = ::write(descriptor_, content.data(), content.size());
    if (written >= 0) {
      content.remove_prefix(written);
    } else if (errno != EINTR) {
      fail();
    }
  }
}

void OpenFile::sync() const {
  if (fdatasync(descriptor_) != 0) {
    fail();
  }
}

bool OpenFile::try_lock() const { return flock(descriptor_, LOCK_EX | LOCK_NB) == 0; }

void OpenFile::fail() const {
  throw std::system_error(errno, std::generic_category(), "cannot write " + path_.string());
}

std::string sha256(std::string_view content) {
  Digest digest{};
  EVP_Digest(content.data(), content.size(), digest.data(), nullptr, EVP_sha256(), nullptr);
  return hexadecimal(digest);
}

std::string sha256_of_file(const std::filesystem::path& path) {
  const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> state(EVP_MD_CTX_new(),
                                                                      EVP_MD_CTX_free);
  EVP_DigestInit(state.get(), EVP_sha256());
  std::ifstream file(path, std::ios::binary);
  std::string part(std::size_t{1} << 20U, '\0');
  while (file) {
    file.read(part.data(), std::ssize(part));
    EVP_DigestUpdate(state.get(), part.data(), file.gcount());
  }
  if (!file.eof() || file.bad()) {
    throw InputError(fmt::format("cannot read {}", path.string()));
  }
  Digest digest{};
  EVP_DigestFinal(state.get(), digest.data(), nullptr);
  return hexadecimal(digest);
}

FileStamp::State FileStamp::state() const {
  std::error_code ignored;
  return {std::filesystem::file_size(path_, ignored),
          std::filesystem::last_write_time(path_, ignored)};
}

void FileStamp::require_unchanged() const {
  if (state() != state_) {
    throw InputError(fmt::format(
        "{} has changed since the data was opened. A run is about one data set: restore the file, "
        "or start again in another --out folder.",
        path_.string()));
  }
}

}  // namespace r2b2
