#include "datasets/listed_files.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <set>
#include <utility>

#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "datasets/labels.hpp"
#include "datasets/list_labels.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// How much of a table is tried against the files, to see which column names them.
constexpr std::size_t kRowsTried = 24;
constexpr std::size_t kColumnsTried = 32;

bool is_image_path(const std::string& cell) { return is_image_name(cell) && !is_url(cell); }

/// The folder's entries, or none if it is not a folder or can't be read.
std::vector<fs::path> readable_entries(const fs::path& folder) {
  try {
    return visible_entries(folder);
  } catch (const fs::filesystem_error&) {
    return {};
  }
}

/// Where a table's images may be.
struct ImagePlace {
  fs::path folder;
  std::size_t column;
};

class ImageSearch {
 public:
  ImageSearch(const Csv& csv, const DatasetOptions& options) : csv_(csv), options_(options) {
    const auto named = std::ranges::find_if(
        csv.rows, [](const CsvRow& row) { return std::ranges::any_of(row.cells, is_image_path); });
    const std::size_t start = named == csv.rows.end() ? 0 : named - csv.rows.begin();
    tried_ = std::span(csv.rows).first(std::min(csv.rows.size(), start + kRowsTried));
    if (!options.image_column.empty()) {
      const auto top = std::ranges::find_if(tried_, [&](const CsvRow& row) {
        return !class_number(options.image_column) &&
               column_headed(row.cells, {options.image_column});
      });
      column_ = column_given(csv, top == tried_.end() ? csv.rows.front() : *top, "--image-column",
                             options.image_column);
      first_row_ = top == tried_.end() ? 0 : top - tried_.begin() + 1;
    } else if (named != csv.rows.end()) {
      const auto headed = start > 0 ? image_heading(csv.rows[start - 1].cells) : std::nullopt;
      column_ = headed && is_image_path(cell_at(*named, *headed))
                    ? *headed
                    : std::ranges::find_if(named->cells, is_image_path) - named->cells.begin();
    }
  }

  /// The folders and columns where images are found. Tries only `column_` if that is set.
  std::vector<ImagePlace> places() { return places_of(column_); }

  ListedFiles files() {
    std::vector<ImagePlace> found = places();
    const auto is_headed = [&](const ImagePlace& place) {
      return image_heading(rows_at(place).header) == place.column;
    };
    if (std::ranges::any_of(found, is_headed)) {
      std::erase_if(found, std::not_fn(is_headed));
    }
    if (found.size() == 1) {
      return files_at(found.front());
    }
    if (!found.empty()) {
      const std::string flags = working_flags(found);
      if (flags.empty()) {
        files_at(found.front());  // It throws, with the first row that fails.
      }
      throw InputError(fmt::format("{}: can't tell which images it lists.{}", csv_.source, flags));
    }
    std::string remedy = working_flags(places_of(std::nullopt));
    remedy = remedy.empty() && options_.image_dir.empty() ? " Give their folder as --image-dir."
                                                          : remedy;
    if (column_) {
      const ImageRows list = rows_at({home(), *column_});
      if (!list.rows.empty()) {
        csv_.fail(list.rows.front(), missing(list.rows.front(), {home(), *column_}) + "." + remedy);
      }
    }
    throw InputError(fmt::format(
        "{} names no image file in {}. Each row needs an image's path or id, and a label.{}",
        csv_.source, fs::absolute(home() / ".").parent_path().string(), remedy));
  }

 private:
  static std::optional<std::size_t> image_heading(const std::vector<std::string>& header) {
    return column_headed(header, {"file-name", "image", "image-id", "image-name", "image-path",
                                  "path", "file", "id"});
  }

  static std::string missing(const CsvRow& row, const ImagePlace& place) {
    const std::string& name = cell_at(row, place.column);
    return name.empty() ? "the row has no path"
                        : fmt::format("the image {} does not exist",
                                      printable((place.folder / name).string()));
  }

  [[nodiscard]] fs::path home() const {
    return options_.image_dir.empty() ? fs::path(csv_.source).parent_path() : options_.image_dir;
  }

  /// The file of that name, or else the images that have it before their extension.
  std::vector<fs::path> files_named(const fs::path& folder, const std::string& name) {
    if (name.empty()) {
      return {};
    }
    const std::string with_slashes = join(split(name, "\\"), "/");
    std::vector<fs::path> found;
    for (const std::string& spelling :
         {name, normalized(with_slashes, true), normalized(with_slashes, false)}) {
      const fs::path path = folder / spelling;
      if (std::error_code ignored; fs::is_regular_file(path, ignored)) {
        return {path};
      }
      if (found.empty() && !is_image_name(path)) {
        const auto [first, last] = stems_in(path.parent_path()).equal_range(path.filename());
        for (auto each = first; each != last; ++each) {
          if (is_image_file(each->second)) {
            found.push_back(each->second);
          }
        }
      }
    }
    return found;
  }

  const std::multimap<std::string, fs::path>& stems_in(const fs::path& folder) {
    const auto [known, is_new] = stems_.try_emplace(folder);
    for (const fs::path& entry : is_new ? readable_entries(folder) : std::vector<fs::path>()) {
      known->second.emplace(entry.stem().string(), entry);
    }
    return known->second;
  }

  bool has_image(const ImagePlace& place, const CsvRow& row) {
    return std::ranges::any_of(files_named(place.folder, cell_at(row, place.column)),
                               is_image_file);
  }

  /// Whether the column names images in the folder. A label such as 3 may match an image's id by
  /// chance, so unless `one_is_enough`, about half the rows must name distinct images.
  bool lists_images(const ImagePlace& place, bool one_is_enough) {
    std::set<std::string> names;
    for (const CsvRow& row : tried_) {
      if (has_image(place, row)) {
        names.insert(row.cells[place.column]);
      }
    }
    return !names.empty() && (one_is_enough || 2 * names.size() + 1 >= tried_.size());
  }

  /// Searches the folders breadth-first, and stops at the first depth that has a match.
  std::vector<ImagePlace> places_of(std::optional<std::size_t> only) {
    constexpr int kLevels = 3;
    std::vector<std::size_t> columns(only ? 1 : kColumnsTried);
    std::iota(columns.begin(), columns.end(), only.value_or(0));
    std::vector<ImagePlace> found;
    std::vector<fs::path> folders = {home()};
    for (int level = 1;; ++level) {
      for (const fs::path& folder : folders) {
        for (const std::size_t column : columns) {
          if (lists_images({folder, column}, only.has_value())) {
            found.push_back({folder, column});
          }
        }
      }
      if (!found.empty() || level == kLevels || !options_.image_dir.empty()) {
        return found;
      }
      for (const fs::path& folder : std::exchange(folders, {})) {
        std::ranges::copy_if(readable_entries(folder), std::back_inserter(folders),
                             [](const fs::path& entry) {
                               std::error_code ignored;
                               return fs::is_directory(entry, ignored);
                             });
      }
    }
  }

  /// The first row that names an image starts the data; the one before it may be a header.
  std::size_t first_row_at(const ImagePlace& place) {
    const std::span<const CsvRow> rows = csv_.rows;
    const auto is_path = [&](const CsvRow& row) {
      return is_image_path(cell_at(row, place.column));
    };
    const auto first = std::ranges::find_if(
        tried_, [&](const CsvRow& row) { return is_path(row) || has_image(place, row); });
    if (first == tried_.end()) {
      return rows.size();
    }
    // A data row whose image is missing must not be taken for a header. Unlike a header, it shares
    // a value with a row below.
    std::size_t start = first - tried_.begin();
    while (start > 0 && !is_path(*first) && !image_heading(rows[start - 1].cells) &&
           repeats_below(rows[start - 1], rows.subspan(start))) {
      --start;
    }
    return start;
  }

  ImageRows rows_at(const ImagePlace& place) {
    const std::size_t start = first_row_ > 0 ? first_row_ : first_row_at(place);
    return {csv_, start > 0 ? csv_.rows[start - 1].cells : std::vector<std::string>(),
            std::span(csv_.rows).subspan(start), place.column};
  }

  static bool repeats_below(const CsvRow& row, std::span<const CsvRow> below) {
    return std::ranges::any_of(below, [&](const CsvRow& other) {
      return std::ranges::any_of(row.cells, [&](const std::string& cell) {
        return !cell.empty() && cell == cell_at(other, &cell - row.cells.data());
      });
    });
  }

  ListedFiles files_at(const ImagePlace& place) {
    ListedFiles found{rows_at(place), place.folder, {}};
    if (found.list.rows.empty()) {
      throw InputError(fmt::format("{} has no row below its header", csv_.source));
    }
    for (const CsvRow& row : found.list.rows) {
      const std::vector<fs::path> files = files_named(place.folder, cell_at(row, place.column));
      if (files.empty()) {
        csv_.fail(row, missing(row, place));
      }
      if (files.size() > 1) {
        csv_.fail(row, fmt::format("the image may be {} or {}. Write its extension in the list.",
                                   printable(files[0].string()), printable(files[1].string())));
      }
      found.files.push_back(files.front());
    }
    return found;
  }

  /// A sentence with the flags for each place that has all images. Empty if none has.
  std::string working_flags(const std::vector<ImagePlace>& candidates) {
    std::string lines;
    for (const ImagePlace& place : candidates) {
      try {
        lines += fmt::format("\n  --image-column {} --image-dir {}",
                             shell_word(files_at(place).list.name_of(place.column)),
                             shell_word(fs::absolute(place.folder / ".").parent_path().string()));
      } catch (const InputError&) {
        continue;
      }
    }
    return lines.empty() ? "" : " These flags would read it:" + lines;
  }

  const Csv& csv_;
  const DatasetOptions& options_;
  std::span<const CsvRow> tried_;
  /// The image column, if the user gave it or a column holds image paths.
  std::optional<std::size_t> column_;
  /// The row below the heading that the user gave, or else 0.
  std::size_t first_row_ = 0;
  std::map<fs::path, std::multimap<std::string, fs::path>> stems_;
};

}  // namespace

ListedFiles listed_files(const Csv& csv, const DatasetOptions& options) {
  if (!options.image_dir.empty() && !fs::is_directory(options.image_dir)) {
    throw InputError(fmt::format("--image-dir {} is no folder", options.image_dir.string()));
  }
  return ImageSearch(csv, options).files();
}

bool names_images(const Csv& csv, const DatasetOptions& options) {
  return !ImageSearch(csv, options).places().empty();
}

std::vector<fs::path> visible_entries(const fs::path& folder) {
  std::vector<fs::path> entries;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder / ".")) {
    const std::string name = entry.path().filename().string();
    if (!name.starts_with('.') && name != "__MACOSX") {
      entries.push_back(folder / name);
    }
  }
  std::sort(entries.begin(), entries.end());
  return entries;
}

}  // namespace r2b2
