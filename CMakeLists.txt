cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(LieRegistration)

# The repository has no public address yet. docs/publishing.md says how to replace the placeholder in these URLs.
# They are spelled out because the Extensions Index reads this file as text.
set(EXTENSION_HOMEPAGE "https://github.com/OWNER-PLACEHOLDER/SlicerLieRegistration")
set(EXTENSION_CONTRIBUTORS "LieRegistration contributors")
set(EXTENSION_DESCRIPTION "Aligns a cone-beam CT to its planning CT with one click, says how far the match can be trusted, and gives the couch shift. Not a certified medical device.")
set(EXTENSION_ICONURL "https://raw.githubusercontent.com/OWNER-PLACEHOLDER/SlicerLieRegistration/main/LieRegistration.png")
set(EXTENSION_SCREENSHOTURLS "https://raw.githubusercontent.com/OWNER-PLACEHOLDER/SlicerLieRegistration/main/docs/images/panel.png https://raw.githubusercontent.com/OWNER-PLACEHOLDER/SlicerLieRegistration/main/docs/images/views.png")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(LieRegistration)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
