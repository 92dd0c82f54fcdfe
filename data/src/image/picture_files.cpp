#include "image/picture_files.hpp"

#include <fmt/core.h>

#include "data/image/crop.hpp"
#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "data/support/thread_pool.hpp"
#include "image/codecs/codecs.hpp"
#include "image/resampling.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// The content of the file if it is a JPEG, and else an empty string.
std::string jpeg_in(const std::filesystem::path& file) {
  require_file(file, "image");
  return read_start(file, kJpegStart.size()) == kJpegStart ? read_file(file, kMaxPictureBytes) : "";
}

}  // namespace

PictureFiles::PictureFiles(const std::vector<std::filesystem::path>& paths) {
  shared_->files = std::vector<FileStamp>(paths.begin(), paths.end());
  std::filesystem::path& folder = shared_->folder;
  folder = paths.empty() ? "" : paths.front().parent_path();
  for (const std::filesystem::path& path : paths) {
    while (folder.has_relative_path() && !path.native().starts_with((folder / "").native())) {
      folder = folder.parent_path();
    }
  }
}

PictureSource PictureFiles::source_of(int index) const {
  require_unchanged(index);
  const std::filesystem::path& path = shared_->files[index].path();
  return {path.lexically_proximate(shared_->folder).string(), sha256_of_file(path)};
}

Image PictureFiles::operator()(int index) const {
  require_unchanged(index);
  try {
    return read_image(shared_->files[index].path());
  } catch (const InputError& error) {
    refuse(error.what());
  }
}

Image PictureFiles::fitted_to(int index, Shape shape, const DatasetOptions& options) const {
  require_unchanged(index);
  const std::string name = shared_->files[index].path().string();
  std::optional<BytePicture> picture;
  try {
    if (const std::string bytes = is_framed(options) && !options.bit_depth ? jpeg_in(name) : "";
        !bytes.empty()) {
      picture = decode_jpeg_bytes({bytes, name, kMaxPixels});
    }
  } catch (const InputError& error) {
    refuse(error.what());
  }
  return picture ? conformed(framed(*picture, shape, options), shape, false, name)
                 : fitted((*this)(index), shape, options, name);
}

void PictureFiles::refuse(const std::string& cause) const {
  std::call_once(shared_->scanned, [&] {
    std::vector<std::filesystem::path> paths(shared_->files.size());
    std::ranges::transform(shared_->files, paths.begin(), &FileStamp::path);
    shared_->faults = faults_of(paths);
  });
  std::vector<std::string> lines = shared_->faults;
  std::erase_if(lines, [&](const std::string& line) { return line.empty() || line == cause; });
  if (lines.empty()) {
    throw InputError(cause + (cause.ends_with('.') ? "" : ".") +
                     " Pass --skip-unreadable to leave it out.");
  }
  throw InputError(fmt::format(
      "{} pictures can't be read. Pass --skip-unreadable to leave them out.\n  {}\n  {}",
      lines.size() + 1, cause, join(lines, "\n  ")));
}

std::vector<std::string> faults_of(const std::vector<std::filesystem::path>& files) {
  std::vector<std::string> faults(files.size());
  run_jobs(files.size(), std::nullopt, {}, "", [&](std::size_t i) {
    try {
      if (const std::string bytes = jpeg_in(files[i]); !bytes.empty()) {
        decode_jpeg_bytes({bytes, files[i].string(), kMaxPixels}, JpegDepth::kStructure);
      } else {
        read_image(files[i]);
      }
    } catch (const InputError& error) {
      faults[i] = error.what();
    }
  });
  return faults;
}

}  // namespace r2b2
